"""bs(x, knots=[...], lower_bound=a, upper_bound=b): a basis of B-splines, as in patsy.

Each function of the basis is a factor of its own, which is written bs(...)[k].
"""

import ast
import re
from itertools import pairwise
from math import isfinite
from typing import NamedTuple, Self

import numpy as np

from nrc_agent.common import limits
from nrc_agent.common.arrays import Array
from nrc_agent.common.errors import DataError, InputError, quoted
from nrc_stats.formulas.arguments import arguments_of, items_of, number_of, truth_of

_ARGUMENTS = ("x", "df", "knots", "degree", "include_intercept", "lower_bound", "upper_bound")
_NEEDED = {"x", "knots", "lower_bound", "upper_bound"}
_CUBIC = 3
_HIGHEST_DEGREE = 10  # far beyond any in use


def whole_spline(factor: str) -> str:
    """A factor's name, without the number that it has in a basis."""
    found = re.fullmatch(r"(bs\(.*\))\[\d+\]", factor, re.DOTALL)
    return found[1] if found else factor


class Spline(NamedTuple):
    argument: ast.expr
    knots: list[float]  # with the two bounds
    degree: int
    spans_constant: bool

    @classmethod
    def of(cls, call: ast.Call) -> Self:
        given = arguments_of(call, "bs", _ARGUMENTS)
        if "df" in given or not given.keys() >= _NEEDED:
            raise InputError(
                "'bs' needs its knots and its bounds, and no df. Taken from a site's rows, they would differ from site "
                "to site. Write it as in bs(age, knots=[50, 65], lower_bound=18, upper_bound=100)."
            )
        inner = sorted(number_of(item, "bs") for item in items_of(given["knots"]))
        knots = [number_of(given["lower_bound"], "bs"), *inner, number_of(given["upper_bound"], "bs")]
        if not all(map(isfinite, knots)) or any(low >= high for low, high in pairwise(knots)):
            raise InputError("the knots of 'bs' must differ, and lie between its two finite bounds. Mend them.")
        if len(inner) > limits.LEVELS:
            raise InputError(f"'bs' has {len(inner):,} knots, over the limit of {limits.LEVELS}. Use fewer.")
        degree = number_of(given["degree"], "bs") if "degree" in given else _CUBIC
        if degree not in range(1, _HIGHEST_DEGREE + 1):
            raise InputError(f"the degree of 'bs' is {degree:g}. Use 1 to {_HIGHEST_DEGREE}; for steps, use cut.")
        return cls(given["x"], knots, int(degree), truth_of(given.get("include_intercept"), "include_intercept", False))

    @property
    def size(self) -> int:
        """The number of functions in the basis."""
        return len(self.knots) - 2 + self.degree + self.spans_constant

    def function(self, number: int, values: Array, name: str) -> Array:
        """That one of the basis, at the values of the column `name`."""
        from scipy.interpolate import BSpline

        low = self.knots[0]
        high = self.knots[-1]
        if len(outside := values[(values < low) | (values > high)]):
            cause = f"{quoted(name)} is outside the spline's bounds"
            remedy = "Widen the bounds, or leave those rows out with where."
            raise DataError(
                f"{cause}, {low:g} to {high:g}, in {len(outside):,} of the rows, as at {outside[0]:g}. {remedy}",
                f"{cause} in some rows. {remedy}",
            )
        knots = [*[low] * self.degree, *self.knots, *[high] * self.degree]
        coefficients = np.zeros(len(knots) - self.degree - 1)
        coefficients[number if self.spans_constant else number + 1] = 1.0
        return np.asarray(BSpline(knots, coefficients, self.degree)(values))
