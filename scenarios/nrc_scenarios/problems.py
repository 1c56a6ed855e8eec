"""From CVXPY problems over one set of variables to each agent's own part. It needs the extra `cvxpy`."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.add_expr import AddExpression
from msgspec.structs import replace

from nrc_agent.common.arrays import Array
from nrc_agent.common.errors import InputError, printable, quoted
from nrc_agent.conic.model import CoupledModel
from nrc_agent.cvxpy.border import agreed_border, places_in, schema_of
from nrc_agent.cvxpy.compilation import (
    Compiled,
    check_problem,
    coupling_term,
    distinct_names,
    is_maximised,
    variables_of,
)
from nrc_agent.cvxpy.infinities import with_coupling_constants
from nrc_protocol.control import Border, Named
from nrc_scenarios.holdings import Holdings


@dataclass(frozen=True)
class Split:
    """The agents' parts, and the user's objects that an answer is written back to, in the same order."""

    holdings: Holdings
    shared: list[Any]
    coupling: list[Any]
    private: list[list[Any]]  # by agent
    constraints: list[list[Any]]  # each agent's own


def split_problems(problems: Sequence[Any], names: Sequence[str], coupling: Any) -> Split:
    """A variable in more than one problem is shared. Its part of a coupling constraint goes to its first holder."""
    titles = [f"agent {quoted(name)}" for name in names]
    for title, problem in zip(titles, problems, strict=True):
        with _blaming(title):
            check_problem(problem)
    holders = Counter(variable.id for problem in problems for variable in problem.variables())
    shared = [variable for variable in variables_of(problems) if holders[variable.id] > 1]
    constraints = _by_name(coupling)
    terms = {name: coupling_term(name, given) for name, given in constraints.items()}
    for name, (term, _) in terms.items():
        _check_held(name, term, holders)
    named_shared = [Named(name, list(one.shape)) for name, one in zip(distinct_names(shared), shared, strict=True)]
    named_coupling = [Named(name, list(term.shape), is_inequality) for name, (term, is_inequality) in terms.items()]
    senses = [Border([], [], is_maximised(problem)) for problem in problems]
    # This refuses what it can before anything is compiled.
    agreed_border({**dict(zip(titles, senses, strict=True)), "": Border(named_shared, named_coupling, None)})

    place_of = {variable.id: place for place, variable in enumerate(shared)}
    expressions = [term for term, _ in terms.values()]
    variables_by_agent = [problem.variables() for problem in problems]
    dealt_terms = _dealt(expressions, variables_by_agent)
    private: list[list[Any]] = []
    own_constraints: list[list[Any]] = []
    models: list[CoupledModel] = []
    for title, problem, variables, own_terms in zip(titles, problems, variables_by_agent, dealt_terms, strict=True):
        places = sorted(place_of[variable.id] for variable in variables if variable.id in place_of)
        own_shared = [shared[place] for place in places]
        own_private = [variable for variable in variables if variable.id not in place_of]
        own_coupling = [named_coupling[place] for place in own_terms]
        border = Border([named_shared[place] for place in places], own_coupling, is_maximised(problem))
        with _blaming(title):
            compiled = Compiled(problem, border, own_shared, list(own_terms.values()), own_private)
            models.append(replace(compiled.model(), common_bounds=_declared_bounds(own_shared)))
        private.append(own_private)
        own_constraints.append(compiled.constraints)

    models = _with_constants(models, Border([], named_coupling, None), _constants(expressions))
    agreed = agreed_border({title: model.border for title, model in zip(titles, models, strict=True)}).border
    assert agreed
    schema = schema_of(replace(agreed, shared=named_shared, coupling=named_coupling))
    return Split(Holdings(models, schema), shared, list(constraints.values()), private, own_constraints)


def _dealt(terms: Sequence[Any], variables_by_agent: Sequence[Sequence[Any]]) -> list[dict[int, Any]]:
    """Returns each agent's parts of the coupling terms, by their places. The first agent gets any with no variable."""
    first_holders: dict[int, int] = {}
    for agent, variables in enumerate(variables_by_agent):
        for variable in variables:
            first_holders.setdefault(variable.id, agent)
    parts: list[dict[int, Any]] = [{} for _ in variables_by_agent]
    for place, term in enumerate(terms):
        ids_by_agent: dict[int, set[int]] = {}
        for variable in term.variables():
            ids_by_agent.setdefault(first_holders[variable.id], set()).add(variable.id)
        for agent, own in (ids_by_agent or {0: set()}).items():
            parts[agent][place] = _restricted(term, own)
    return parts


def _with_constants(models: Sequence[CoupledModel], coupling: Border, constants: Array) -> list[CoupledModel]:
    """Shares each entry's constant among the agents with a term in it, so that no other seems to hold that entry."""
    places = [places_in(coupling, replace(model.border, shared=[])) for model in models]
    matrices = [model.coupling.matrix for model in models]
    sharers = [np.bincount(matrix.rows, matrix.values != 0, len(matrix)) > 0 for matrix in matrices]
    counts = np.zeros(len(constants))
    for own, is_sharer in zip(places, sharers, strict=True):
        counts[own] += is_sharer
    shared_out = []
    for model, own, is_sharer in zip(models, places, sharers, strict=True):
        is_sharer |= counts[own] == 0  # An entry with no term goes to the first agent that has its constraint.
        counts[own] = np.maximum(counts[own], 1)
        shared_out.append(with_coupling_constants(model, np.where(is_sharer, constants[own] / counts[own], 0.0)))
    return shared_out


def _declared_bounds(variables: Sequence[Any]) -> Array | None:
    """Returns the bounds that those variables were made with, as by nonneg=True, unless there are none."""
    columns = [np.zeros((2, 0))]
    for variable in variables:
        ends = np.outer([-np.inf, np.inf], np.ones(variable.size))
        for side, given in enumerate(variable.bounds or ()):
            if isinstance(given, np.ndarray | int | float):
                ends[side] = np.broadcast_to(given, variable.shape).ravel(order="F")
        if variable.attributes["nonneg"] or variable.attributes["pos"]:
            ends[0] = np.maximum(ends[0], 0.0)
        if variable.attributes["nonpos"] or variable.attributes["neg"]:
            ends[1] = np.minimum(ends[1], 0.0)
        columns.append(ends)
    bounds = np.hstack(columns)
    return bounds if np.isfinite(bounds).any() else None


@contextmanager
def _blaming(title: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{title}: {error}") from None


def _by_name(coupling: Any) -> dict[str, Any]:
    if isinstance(coupling, Mapping):
        return {printable(str(name)): one for name, one in coupling.items()}
    listed = coupling if isinstance(coupling, list | tuple) else [] if coupling is None else [coupling]
    return {f"coupling[{place}]": one for place, one in enumerate(listed)}


def _check_held(name: str, term: Any, holders: Mapping[int, int]) -> None:
    for variable in term.variables():
        if variable.id not in holders:
            raise InputError(
                f"the coupling constraint {quoted(name)} has the variable {quoted(variable.name())}, which is in no "
                "agent's problem. Put it in the objective or a constraint of the agent that is to hold it."
            )


def _constants(terms: Sequence[Any]) -> Array:
    """The terms' values where all variables are 0."""
    zeros = {id(variable): cp.Constant(np.zeros(variable.shape)) for variable in variables_of(terms)}
    values = (term.tree_copy(zeros).value for term in terms)
    dense = (value.toarray() if hasattr(value, "toarray") else value for value in values)
    return np.concatenate([np.zeros(0), *(np.ravel(value, order="F") for value in dense)])


def _restricted(expression: Any, own: set[int]) -> Any:
    """With the same coefficients of the own variables, and no others. Its constant is of no use.

    A sum keeps only the terms that have an own variable, so that an agent's work does not grow with their number.
    """
    if not _has_any(expression, own):
        return cp.Constant(np.zeros(expression.shape))
    if isinstance(expression, AddExpression):
        kept = [_restricted(part, own) for part in expression.args if _has_any(part, own)]
        return sum(kept, cp.Constant(np.zeros(expression.shape)))
    if not expression.args:
        return expression
    return expression.copy([_restricted(part, own) if part.variables() else part for part in expression.args])


def _has_any(expression: Any, own: set[int]) -> bool:
    return any(variable.id in own for variable in expression.variables())
