"""What a run gives back."""

import os
import tempfile
import textwrap
import warnings
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import msgspec
import numpy as np

from nrc.common.text import counted
from nrc.core.log.record import AgentRecord, Record, read_record
from nrc.results.history import History, read_history
from nrc.results.models.coefficients import Coefficients, Summary
from nrc.results.models.heterogeneity import heterogeneity_of
from nrc.results.models.statistics import describe_model
from nrc_agent.common.arrays import Array
from nrc_agent.common.errors import Failure, InputError, listing
from nrc_agent.common.keys import Tables
from nrc_protocol.control import Border

if TYPE_CHECKING:
    from nrc.results.models.fitted import Fitted

_ONLY_SAVED = ("format", "graph", "recovery_keys", "schema", "optimum", "schedule", "fit_sums", "held")


def _agent_table(agent: AgentRecord, x: Array) -> Tables:
    table = {"id": agent.id, "pid": agent.pid, "x": x}
    own = {"private": agent.private, "duals": agent.duals}
    return table | {key: _as_arrays(values) for key, values in own.items() if values is not None}


def _as_arrays(values: Tables) -> Tables:
    return {name: np.array(value, dtype=float) if isinstance(value, list) else value for name, value in values.items()}


class Result:
    """A run's outcome. Its attributes are the fields of `nrc run --json`, with vectors as arrays.

    Attributes:
        status: "converged", "round-limit", "diverged", "failed" or "interrupted"; for CVXPY problems also
            "infeasible" or "unbounded". `message` says why.
        x: The agents' mean estimate, in the order of `variables`.
        rounds: The last round that was logged.
        model: For a cost on data, what was fitted: `rows`, `gamma`, `positive` and more.
        params, bse, tvalues, pvalues: As in statsmodels, pandas Series by variable. What is unknown is NaN.
        nobs, llf, aic: Likewise: the rows that were used, the log-likelihood and Akaike's criterion.
        sites, heterogeneity: For a fit with `by_site`, DataFrames of each `site`'s own `estimate` and `std_err` by
            `variable`, and by variable of Cochran's `q` with its `df` and `pvalue`, and `i2`.
        agents, departed: Those present at the end, each with its `id`, `pid` and `x`; and the ids of the others.
        value, prices: For CVXPY problems, the objective and the coupling constraints' dual values by name. Each of
            `agents` then has its `private` variables by name, and the `duals` of its own constraints.
        binding: The constraints that hold with equality at x*.
        warnings: All that the run warned of.
        scenario: Its tables, with every default filled in.
        folder: Where the run is stored, or None.

    >>> import nrc
    >>> result = nrc.run("housing", engine="in-process")
    >>> result.status, result.variables[-1], round(float(result.x[-1]), 2)
    ('converged', 'intercept', 29.94)
    """

    def __init__(self, record: Record, folder: Path | None) -> None:
        self._record = record
        self.folder = folder
        self.status = record.status
        self.message = record.message
        self.rounds = record.rounds
        self.x: Array = np.array(record.x, dtype=float)
        self.variables = record.variables
        self.links = record.links
        self.scenario = record.scenario
        self.relative_mse = record.relative_mse
        self.disagreement = record.disagreement
        self.stopping_measure = record.stopping_measure
        self.agents = [_agent_table(*pair) for pair in zip(record.agents, record.whole_estimates(), strict=True)]
        self.value = record.value
        self.prices = _as_arrays(record.prices)
        self.faults = record.faults
        self.recovery = record.recovery
        self.dropped_rows = record.dropped_rows
        self.bytes = record.bytes
        self.seconds = record.seconds
        self.warnings = record.warnings
        self.binding = record.binding
        self.departed = record.departed
        self.events: list[Tables] = msgspec.to_builtins(record.events)
        self.model: Tables | None = msgspec.to_builtins(record.model)

    @property
    def fitted(self) -> str:
        """What was fitted, in a line. It is empty for a cost with no data."""
        return describe_model(self._record.model, len(self.agents)) if self._record.model else ""

    @property
    def bound(self) -> str:
        """The constraints that bind, in a line. It is empty if there are none to speak of."""
        if not self.binding:
            return "no constraint binds" if "constraints" in self.scenario and self.status == "converged" else ""
        return f"binding: {listing(self.binding, 20)}"

    @property
    def coefficients(self) -> Coefficients:
        """A run that has failed to converge has none but NaN."""
        estimates = np.full(len(self.x), np.nan) if exit_code(self) else self.x
        return Coefficients(self.variables, estimates, self._record.model)

    def _fit(self) -> "Fitted":
        from nrc.results.models.fitted import Fitted  # It loads statistics, which most runs do without.

        return Fitted(self._record)

    def _series(self, values: Array) -> Any:
        import pandas

        return pandas.Series(values, self.variables, dtype=float)

    @property
    def params(self) -> Any:
        return self._series(self.coefficients.estimates)

    @property
    def bse(self) -> Any:
        return self._series(self.coefficients.errors)

    @property
    def tvalues(self) -> Any:
        return self.params / self.bse

    @property
    def pvalues(self) -> Any:
        return self._series(self.coefficients.p_values)

    def conf_int(self, alpha: float = 0.05) -> Any:
        """A DataFrame with each coefficient's lower end in column 0, and its upper end in column 1."""
        import pandas

        return pandas.DataFrame(self.coefficients.intervals(alpha), self.variables)

    def to_frame(self) -> Any:
        """The table of coefficients as a DataFrame, with 95 % intervals.

        Its columns are `estimate`, `std_err`, `statistic`, `p_value`, `ci_low` and `ci_high`. Where e^coefficient is a
        ratio, it also has `ratio`, `ratio_low` and `ratio_high`.
        """
        import pandas

        return pandas.DataFrame(self.coefficients.columns(), pandas.Index(self.variables, name="variable"))

    @property
    def nobs(self) -> float:
        fit = self._fit()
        return fit.figure(fit.model.rows, "its number of rows")

    @property
    def llf(self) -> float:
        fit = self._fit()
        return fit.figure(fit.model.log_likelihood, "its log-likelihood")

    @property
    def aic(self) -> float:
        fit = self._fit()
        return fit.figure(fit.model.aic, "its AIC")

    def cov_params(self) -> Any:
        """The covariance of the estimates, as a DataFrame."""
        import pandas

        return pandas.DataFrame(self._fit().covariance, self.variables, self.variables)

    def wald_test_terms(self) -> Any:
        """A DataFrame by term: Wald's χ² `statistic` that all its coefficients are 0, its `df` and its `pvalue`.

        The statistic is χ² for `gaussian` too.
        """
        import pandas

        from nrc.results.models.hypotheses import wald_tests

        tests = wald_tests(self._fit())
        return pandas.DataFrame(tests.values(), pandas.Index(tests, name="term"))[["statistic", "df", "pvalue"]]

    def compare_lr_test(self, smaller: "Result") -> tuple[float, float, int]:
        """The likelihood ratio test against a model that is nested in this one: (statistic, pvalue, df).

        It ignores robust errors, and warns of that. Two fits are compared only if the smaller uses no further column,
        and if they agree in their response, weights, offset, count of rows, and sums. That its terms are nested in the
        larger one's is for you to know.
        """
        from nrc.results.models.hypotheses import likelihood_ratio_test

        if not isinstance(smaller, Result):
            raise InputError(f"the smaller fit is a {type(smaller).__name__}. Pass the result of nrc.fit.")
        fits = self._fit(), smaller._fit()
        test = likelihood_ratio_test(*fits)
        if any(fit.family.is_robust for fit in fits):
            text = "a likelihood ratio test ignores robust errors and clusters. wald_test_terms allows for them"
            warnings.warn(text, stacklevel=2)
        return test

    @property
    def sites(self) -> Any:
        import pandas

        rows = [
            (fit.site, *one)
            for fit in self._fit().site_fits
            for one in zip(self.variables, fit.estimates, fit.standard_errors, strict=True)
        ]
        return pandas.DataFrame(rows, columns=["site", "variable", "estimate", "std_err"])

    @property
    def heterogeneity(self) -> Any:
        import pandas

        found = heterogeneity_of(self._fit().site_fits, len(self.variables))
        return pandas.DataFrame(found._asdict(), pandas.Index(self.variables, name="variable"))

    def summary(self) -> Summary:
        """The table of coefficients. It prints as text, and shows as HTML in a notebook."""
        head = [f"{self.status} after {counted(self.rounds, 'round')}", *textwrap.wrap(self.fitted, 80)]
        head += textwrap.wrap(self.bound, 80)
        notices = ([self.message] if exit_code(self) else []) + [f"notice: {text}" for text in self.warnings]
        head += [line for text in notices for line in textwrap.wrap(text, 80)]
        return Summary(head, None if exit_code(self) else self.coefficients)

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    def predict(self, rows: Any) -> Any:
        """For a DataFrame or a file: a Series, or for several classes a DataFrame, as `nrc predict` prints it.

        Predicting needs only the run folder, and the columns of the features and the offset. A level that the fit has
        not seen is refused by name. Where the fit dropped rows with missing values, such a row gets an empty
        prediction. So does an empty row, so that the lines match the file's.
        """
        import pandas

        from nrc.results.models.frames import as_frame, is_path, save_frame
        from nrc.results.models.prediction import predict

        if is_path(rows):
            predicted = predict(self._record, Path(rows), own_form=False)
            index = None
        else:
            frame = as_frame(rows, "rows")
            with tempfile.TemporaryDirectory(prefix="nrc-") as scratch:
                save_frame(frame, path := Path(scratch, "rows.parquet"))
                try:
                    predicted = predict(self._record, path, own_form=True)
                    index = frame.index
                except InputError as error:
                    raise InputError(str(error).replace(str(path), "the new rows")) from None
        for text in predicted.warnings:
            warnings.warn(text, stacklevel=2)
        table = pandas.DataFrame(
            {key: predicted.with_gaps(one, np.nan) for key, one in predicted.columns.items()}, index
        )
        return table if len(table.columns) > 1 else table["prediction"]

    def as_dict(self) -> Tables:
        """What `--json` prints."""
        fields = {key: value for key, value in self._record.fields().items() if key not in _ONLY_SAVED}
        if self._record.has_only_held:
            for agent, x in zip(fields["agents"], self._record.whole_estimates(), strict=True):
                agent["x"] = x.tolist()
        return fields

    @cached_property
    def history(self) -> History:
        """The run round by round."""
        assert self.folder is not None
        return read_history(self.folder, self._record)

    def forget_folder(self) -> None:
        """Before a temporary one goes."""
        self.history  # noqa: B018
        self.folder = None

    def __repr__(self) -> str:
        with np.printoptions(threshold=8):
            return f"Result(status={self.status!r}, rounds={self.rounds}, x={self.x!r})"


class RunFailed(Failure):
    """An agent, a link or a disk failed. `result` holds the run so far.

    >>> import networkx, nrc
    >>> try:
    ...     nrc.minimize([lambda x: "no number"], networkx.path_graph(1), x0=0, engine="in-process")
    ... except nrc.RunFailed as failure:
    ...     failure.result.status
    'failed'
    """

    def __init__(self, message: str, result: Result | None = None) -> None:
        super().__init__(message)
        self.result = result


class Refused(InputError):
    """Bad input has stopped a run that had begun. Its folder is kept, and `result` holds the run so far."""

    def __init__(self, message: str, result: Result) -> None:
        super().__init__(message)
        self.result = result


def border_of(result: Result) -> Border | None:
    schema = result._record.schema
    return schema.border if schema else None


def exit_code(result: Result) -> int:
    if result.status == "round-limit":
        return int(result.scenario["run"]["tolerance"] > 0)
    return {"converged": 0, "diverged": 1, "infeasible": 1, "unbounded": 1, "failed": 3, "interrupted": 130}[
        result.status
    ]


def load(folder: str | os.PathLike[str]) -> Result:
    """The result of a saved run.

    Args:
        folder: What `out`, or `nrc run --out`, named.

    >>> import nrc
    >>> _ = nrc.run("exponential", out="saved", engine="in-process")
    >>> nrc.load("saved").status
    'converged'
    """
    return Result(read_record(Path(folder)), Path(folder))
