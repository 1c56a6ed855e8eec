"""Models of data, as costs that agents can minimise.

A family (family.py) turns a site's rows into a cost. Those rows are cut from one table by the coordinator (source.py),
or read by the site from its own file (own_file.py) and arranged in the agreed columns (columns.py). The cost carries an
extension of the run's task, which checks the data and gives the standard errors (`inference/`).
"""

from nrc_stats.models.families.cox import Cox
from nrc_stats.models.families.hinge import Hinge
from nrc_stats.models.families.huber import Huber
from nrc_stats.models.families.least_squares import LeastSquares
from nrc_stats.models.families.logistic import Logistic
from nrc_stats.models.families.multinomial import Multinomial
from nrc_stats.models.families.poisson import Poisson
from nrc_stats.models.families.quantile import Quantile
from nrc_stats.models.family import DataFamily

MODELS: dict[str, type[DataFamily]] = {
    "logistic": Logistic,
    "huber": Huber,
    "least-squares": LeastSquares,
    "poisson": Poisson,
    "multinomial": Multinomial,
    "cox": Cox,
    "quantile": Quantile,
    "hinge": Hinge,
}
