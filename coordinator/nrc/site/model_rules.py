"""The rules that a site checks on its own rows for a model, with its own levels."""

from itertools import islice
from pathlib import Path

import numpy as np

from nrc.site.cells import check_cells, has_two_values
from nrc.site.leverage import check_leverage
from nrc.site.rules import Rules
from nrc_agent.common import limits
from nrc_agent.common.arrays import Array
from nrc_agent.common.errors import PublicInputError
from nrc_agent.common.sparse import SparseMatrix
from nrc_agent.data import table, terms
from nrc_agent.data.dataset import Dataset


def check_size(coefficients: int) -> None:
    """A request should not be able to take all of a site's memory, or hours of its time."""
    if coefficients > limits.FULL_HESSIAN_DIMENSION:
        raise PublicInputError(
            f"the model is over the limit of {limits.FULL_HESSIAN_DIMENSION:,} coefficients for a standing site. "
            "Use fewer."
        )


def check_model(data: Dataset, rules: Rules) -> None:
    rows = len(data.response)
    rules.check_rows(rows)
    if not rows:
        return
    check_size(len(data.names))
    term_list = data.terms if data.terms is not None else [[name] for name in data.names]
    table.check_cells(Path("the model"), rows, len(data.names))
    features = data.features.dense() if isinstance(data.features, SparseMatrix) else data.features
    factors = dict(zip(data.names, features.T, strict=True))
    response = data.response_name or ""
    roles = [(data.role_names[key], column) for key, column in data.roles.items()]

    discrete = {name: column for name, column in factors.items() if name in data.levels or has_two_values(column)}
    for name, column in discrete.items():
        check_cells(name, [column], rules.min_cell)
    for term in term_list:
        if len(crossed := [name for name in term if name in discrete]) > 1:
            check_cells(":".join(crossed), [discrete[name] for name in crossed], rules.min_cell)
    if data.classes is not None or has_two_values(data.response):
        check_cells(response, [data.response], rules.min_cell)
    for name, column in roles:
        if has_two_values(column):
            check_cells(name, [column], rules.min_cell)

    by_term = list(islice(terms.recipes_by_term(term_list, data.levels, True), limits.FULL_HESSIAN_DIMENSION + 1))
    check_size(len(by_term))
    table.check_cells(Path("the model"), rows, len(by_term))
    outcomes = _outcomes(data)
    amounts = [(data.role_names[key], column) for key, column in data.roles.items() if key != "cluster"]
    # A term is named, and never a level, which would tell of this site's rows.
    names = [*(":".join(term) for term, _ in by_term), *[response] * len(outcomes), *(name for name, _ in amounts)]
    design = terms.build([recipe for _, recipe in by_term], factors, rows).T
    check_leverage(names, np.vstack([design, *outcomes, *(column for _, column in amounts)]), rules.max_leverage)


def _outcomes(data: Dataset) -> list[Array]:
    """The response, or a column for each of its classes but the first."""
    if data.classes is None:
        return [data.response]
    return [(data.response == place).astype(float) for place in range(1, len(data.classes))]
