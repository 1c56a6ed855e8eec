"""A fitted model's table of coefficients."""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from nrc.common.text import WIDTH, aligned, html_table, show_p_value
from nrc.core.log.model_record import ModelRecord
from nrc.results.models.heterogeneity import heterogeneity_of
from nrc_agent.common.arrays import Array
from nrc_agent.common.errors import InputError, printable


@dataclass(frozen=True)
class Coefficients:
    """What is unknown is NaN."""

    names: list[str]
    estimates: Array
    model: ModelRecord | None

    def _known(self, values: object) -> Array:
        return np.full(len(self.names), np.nan) if values is None else np.array(values, dtype=float)

    @property
    def errors(self) -> Array:
        return self._known(self.model and self.model.standard_errors)

    @property
    def p_values(self) -> Array:
        return self._known(self.model and self.model.p_values)

    @property
    def has_errors(self) -> bool:
        return bool(self.model and self.model.standard_errors)

    @property
    def ratio(self) -> str:
        """What e to the power of a coefficient is called, if it means anything."""
        if not self.model:
            return ""
        from nrc_stats.models import MODELS

        return MODELS[self.model.kind].ratio

    def intervals(self, alpha: float = 0.05) -> Array:
        """A row for each variable, with the two ends."""
        if not 0 < alpha < 1:
            raise InputError(f"alpha is {alpha}, but must lie between 0 and 1. For 95 % intervals it is 0.05.")
        reach = -NormalDist().inv_cdf(alpha / 2)
        if self.model and self.model.degrees_of_freedom:
            from scipy.special import stdtrit

            reach = -stdtrit(self.model.degrees_of_freedom, alpha / 2)
        return np.asarray(self.estimates[:, None] + np.outer(self.errors, [-reach, reach]))

    def columns(self) -> dict[str, Array]:
        """The table in full precision. A ratio and its interval are e to the power of the coefficient's."""
        low, high = self.intervals().T
        with np.errstate(all="ignore"):
            table = {
                "estimate": self.estimates,
                "std_err": self.errors,
                "statistic": self.estimates / self.errors,
                "p_value": self.p_values,
                "ci_low": low,
                "ci_high": high,
            }
            ratios = {"ratio": np.exp(self.estimates), "ratio_low": np.exp(low), "ratio_high": np.exp(high)}
        return table | ratios if self.ratio else table

    def site_rows(self) -> list[list[str]]:
        """With `by_site`: a header, and for each variable how far the sites' own estimates agree."""
        if not (self.model and self.model.sites and len(self.model.sites) > 1):
            return []
        found = heterogeneity_of(self.model.sites, len(self.names))
        rows = zip(self.names, found.q, found.pvalue, found.i2, strict=True)
        header = [f"across {len(self.model.sites)} sites", "Q", "p", "I²"]
        return [header, *([name, f"{q:.2f}", show_p_value(p), f"{i2:.0%}"] for name, q, p, i2 in rows)]

    def rows(self) -> list[list[str]]:
        """A header, and a row for each variable. Where there is a ratio, the interval is the ratio's."""
        if not (self.model and self.has_errors):
            return [["", "estimate"], *([name, f"{x:.7g}"] for name, x in zip(self.names, self.estimates, strict=True))]
        with np.errstate(over="ignore"):
            last = np.exp(np.column_stack((self.estimates, self.intervals()))) if self.ratio else self.intervals()
        score = "z" if self.model.degrees_of_freedom is None else "t"
        table = [["", "estimate", "std err", score, "p", *(["ratio"] if self.ratio else []), "2.5%", "97.5%"]]
        for name, x, error, p, ends in zip(self.names, self.estimates, self.errors, self.p_values, last, strict=True):
            statistic = f"{x / error:.2f}" if error else ""
            table.append([name, _short(x), _short(error), statistic, show_p_value(p), *map(_short, ends)])
        return table

    @property
    def footer(self) -> str:
        model = self.model
        figures = (
            {"log-likelihood": model.log_likelihood, "deviance": model.deviance, "AIC": model.aic} if model else {}
        )
        shown = ", ".join(f"{name} {value:.7g}" for name, value in figures.items() if value is not None)
        if model and shown and not self.has_errors and (model.gamma or model.l1):
            return f"{shown}\nwith a penalty there are no standard errors"
        return shown + (
            f"\nratio is the {self.ratio}, and the 95% interval is its own" if self.ratio and self.has_errors else ""
        )

    def site_lines(self) -> list[str]:
        rows = self.site_rows()
        return aligned([rows[0], *([f"  {name}", *cells] for name, *cells in rows[1:])], most=WIDTH) if rows else []

    def lines(self, most: int | None = None) -> list[str]:
        """For a terminal. A name that would make the table too wide gets a line of its own."""
        header, *rows = self.rows()
        rows = ([header] if self.has_errors else []) + rows[:most]
        numbers = aligned([row[1:] for row in rows], left=0)
        room = max(WIDTH - len(numbers[0]) - 4, 0)
        names = [printable(row[0]) for row in rows]
        width = max((len(name) for name in names if len(name) <= room), default=0)
        lines = []
        for name, line in zip(names, numbers, strict=True):
            lines += ([f"  {name}"] if len(name) > width else []) + [
                f"  {name if len(name) <= width else '':{width}}  {line}"
            ]
        return lines


def _short(value: float) -> str:
    return (
        f"{value:.0f}" if 1e3 <= abs(value) < 1e7 else f"{value:#.4g}" if 1e-3 <= abs(value) < 1e3 else f"{value:.2e}"
    )


@dataclass(frozen=True)
class Summary:
    """Text in a terminal, and a table in a notebook."""

    head: list[str]
    coefficients: Coefficients | None

    def __repr__(self) -> str:
        table = self.coefficients
        return "\n".join(
            [*map(printable, self.head), *([*table.lines(), table.footer, *table.site_lines()] if table else [])]
        ).rstrip()

    def _repr_html_(self) -> str:
        table = self.coefficients
        parts = [html_table([], "\n".join(self.head))]
        if table:
            parts.append(html_table(table.rows(), table.footer))
        if table and (by_site := table.site_rows()):
            parts.append(html_table(by_site))
        return "".join(parts)
