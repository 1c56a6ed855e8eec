"""What a stored fit can tell about its model. Where it cannot, InputError says why."""

from collections import defaultdict
from functools import cached_property

import numpy as np

from nrc.core.log.model_record import SiteFit
from nrc.core.log.record import Record
from nrc_agent.aggregation.arithmetic import as_vector
from nrc_agent.common import limits
from nrc_agent.common.arrays import Array, unpack
from nrc_agent.common.errors import InputError
from nrc_agent.common.user_text import name_key
from nrc_protocol.control import Schema
from nrc_scenarios.kinds import make_family
from nrc_stats.datasets.dataset import INTERCEPT
from nrc_stats.formulas import terms
from nrc_stats.formulas.parsing import parse_formula
from nrc_stats.formulas.selection import columns_of
from nrc_stats.formulas.splines import whole_spline
from nrc_stats.models.family import DataFamily

_EARLIER = "an earlier release stored this fit, and did not keep {}. Fit the model again."


class Fitted:
    def __init__(self, record: Record) -> None:
        self._record = record
        self._cost = record.scenario["cost"]
        if record.model is None:
            if "data" in self._cost and record.status == "converged":
                raise InputError(_EARLIER.format("its statistics"))
            raise InputError("this run has fitted no model to data. Use the result of nrc.fit.")
        self.model = record.model
        self.estimates: Array = np.array(record.x, dtype=float)
        self._schema = record.schema or Schema(record.variables)
        family = make_family(self.model.kind, self._cost)
        assert isinstance(family, DataFamily)
        self.family = family

    def figure(self, value: float | None, name: str) -> float:
        """NaN if the model has none."""
        if value is None and self._record.fit_sums is None:
            raise InputError(_EARLIER.format(name))
        return np.nan if value is None else value

    @property
    def standard_errors(self) -> Array:
        if self.model.standard_errors is None:
            raise InputError(f"this fit has no standard errors, because {self._why_no_errors()}")
        return np.array(self.model.standard_errors, dtype=float)

    def _why_no_errors(self) -> str:
        if self._record.status != "converged":
            return f"it has not converged. {self._record.message}"
        if not self.family.has_standard_errors:
            return f"a {self.model.kind} model has no likelihood. Choose another family."
        if self.model.gamma or self.model.l1 or "constraints" in self._record.scenario:
            return "it has a penalty or a constraint. Fit it without."
        if len(self.estimates) > limits.FULL_HESSIAN_DIMENSION:
            return f"it has over {limits.FULL_HESSIAN_DIMENSION:,} coefficients. Use fewer."
        if self._record.fit_sums is None:
            return _EARLIER.format("them")
        return 'it fits every row exactly, or its method gives none. nrc.fit uses the method "tree", which does.'

    @property
    def correlations(self) -> Array:
        n = len(self.standard_errors)
        if self._record.fit_sums is None:
            raise InputError(_EARLIER.format("the covariances of its estimates"))
        packed = as_vector(self._record.fit_sums.correlations)
        if 2 * len(packed) != n * (n + 1):
            raise InputError("the covariances in run.json are damaged. Restore it, or fit the model again.")
        return unpack(packed, n)

    @property
    def covariance(self) -> Array:
        return np.asarray(self.correlations * np.outer(self.standard_errors, self.standard_errors))

    @property
    def maximum_likelihood(self) -> float:
        """Its logarithm, for a fit to which a test applies."""
        if self.model.standard_errors is None or self.model.log_likelihood is None:
            raise InputError(f"a likelihood ratio test does not apply to this fit, because {self._why_no_errors()}")
        return self.model.log_likelihood

    @property
    def site_fits(self) -> list[SiteFit]:
        if not self.family.by_site:
            raise InputError("this fit has no site's own estimates. Fit it with by_site=True.")
        if self.model.sites is None:
            raise InputError(f"this fit has no site's own estimates, because {self._why_no_errors()}")
        return self.model.sites

    @property
    def places_by_term(self) -> dict[str, list[int]]:
        """In x. A spline is one term, and a multinomial model's term has its coefficients for every class."""
        schema = self._schema
        by_term = terms.recipes_by_term(schema.term_list, schema.levels, self.family.spans_constant)
        names = [":".join(map(whole_spline, term)) for term, _ in by_term]
        if self.family.has_intercept:
            names.append(INTERCEPT)
        places = defaultdict(list)
        for place in range(len(self.estimates)):
            places[names[place % len(names)]].append(place)
        return dict(places)

    @property
    def columns(self) -> set[str]:
        """Those of the table from which its features come, as `name_key` has them."""
        formula = parse_formula(self._cost["formula"]) if "formula" in self._cost else None
        written = {factor.name: factor for term in (formula.terms if formula else ()) for factor in term}
        found = (columns_of([written[name]]) if name in written else [name] for name in self._schema.factor_names)
        return {name_key(str(column)) for columns in found for column in columns}

    @cached_property
    def setting(self) -> dict[str, object]:
        """What two fits must share, for their likelihoods to be compared."""
        roles = {key: name for key, name in self._schema.roles.items() if key != "cluster"}
        return {"family": self.model.kind, "response": self.model.target, **roles}

    @cached_property
    def row_sums(self) -> dict[str, float]:
        """By name, numbers that only the rows decide: the response's sums, and the means of the plain columns."""
        sums = self._record.fit_sums
        if sums is None:
            return {}
        plain = set(self._schema.factor_names)
        named = zip(self._record.variables, sums.means, strict=False)
        found: dict[str, float | None] = {f"mean of {name}": mean for name, mean in named if name in plain and mean}
        found |= {"response": sums.response, "its squares": sums.response_squares}
        return {name: value for name, value in found.items() if value is not None}
