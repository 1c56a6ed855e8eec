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
from nrc_agent.cvxpy.border import agreed_border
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
    borders = [Border(named_shared, named_coupling, is_maximised(problem)) for problem in problems]
    agreed_border(dict(zip(titles, borders, strict=True)))  # This refuses what it can before anything is compiled.
    constant_share = _constants([term for term, _ in terms.values()]) / len(problems)

    models: list[CoupledModel] = []
    private: list[list[Any]] = []
    own_constraints: list[list[Any]] = []
    dealt: set[int] = set()
    for title, problem, border in zip(titles, problems, borders, strict=True):
        held = {variable.id for variable in problem.variables()}
        own_terms = [_restricted(term, held - dealt) for term, _ in terms.values()]
        dealt |= held
        private.append([variable for variable in problem.variables() if holders[variable.id] == 1])
        own_shared = [place for place, variable in enumerate(shared) if variable.id in held]
        border = replace(border, shared=[named_shared[place] for place in own_shared])
        with _blaming(title):
            compiled = Compiled(problem, border, [shared[place] for place in own_shared], own_terms, private[-1])
            model = compiled.model()
        models.append(with_coupling_constants(model, constant_share))
        own_constraints.append(compiled.constraints)
    whole_borders = [replace(model.border, shared=named_shared) for model in models]
    schema = agreed_border(dict(zip(titles, whole_borders, strict=True)))
    return Split(Holdings(models, schema), shared, list(constraints.values()), private, own_constraints)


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
