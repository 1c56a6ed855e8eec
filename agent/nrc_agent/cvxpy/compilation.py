"""From a CVXPY problem to matrices. CVXPY only compiles it, and solves nothing.

CVXPY renames and reshapes variables as it compiles. So each expression that must be found again gets a *marker*: a
plain variable that is set equal to it. The rows of those equalities then hold the expression's coefficients.
"""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.reductions.solvers.conic_solvers.clarabel_conif import CLARABEL
from scipy import sparse

from nrc_agent.common.arrays import Array
from nrc_agent.common.errors import InputError, printable, quoted
from nrc_agent.common.sparse import Indices, SparseMatrix
from nrc_agent.conic.cones import CONES
from nrc_agent.conic.cones.base import Sizes
from nrc_agent.conic.cones.zero import Zero
from nrc_agent.conic.model import Affine, CoupledModel, Duals
from nrc_agent.cvxpy.border import made_distinct
from nrc_agent.cvxpy.duals import Invert, duals_of, inverter
from nrc_agent.cvxpy.infinities import with_finite_numbers
from nrc_agent.cvxpy.local import Local
from nrc_protocol.control import Border, Named

# A stored run's digest covers these cones' sizes even where there are none. It covers no other kind that is not in use.
_ALWAYS_LISTED = ("zero", "nonnegative", "second_order", "exponential")
_THE_CONES = f"The cones are the {', '.join(kind.title for kind in CONES[:-1])} and {CONES[-1].title} ones"


class _OurCones(CLARABEL):  # type: ignore[misc]
    """It has CVXPY write Clarabel's form, but with a power cone of many dimensions as several of three."""

    SUPPORTED_CONSTRAINTS = tuple(kind for kind in CLARABEL.SUPPORTED_CONSTRAINTS if kind is not cp.PowConeND)

    def name(self) -> str:
        return "newton-consensus"


_OUR_CONES = _OurCones()  # CVXPY reuses a compilation only for the same solver.


def compile_local(local: object) -> "Compiled":
    if not isinstance(local, Local):
        raise InputError(f"its function returned a {type(local).__name__}. Return nrc.Local(problem, ...).")
    problem = check_problem(local.problem)
    shared = _checked_shared(local)
    if not hasattr(local.coupling, "items"):
        raise InputError('its coupling has no names. Pass a dict, as in coupling={"balance": power == load}.')
    terms = {printable(str(name)): coupling_term(str(name), given) for name, given in local.coupling.items()}
    expressions = [expression for expression, _ in terms.values()]
    shared_ids = {variable.id for variable in shared}
    private = [variable for variable in variables_of([problem, *expressions]) if variable.id not in shared_ids]
    border = Border(
        shared=[Named(printable(variable.name()), list(variable.shape)) for variable in shared],
        coupling=[Named(name, list(term.shape), is_inequality) for name, (term, is_inequality) in terms.items()],
        maximise=is_maximised(problem),
    )
    return Compiled(problem, border, shared, expressions, private)


def is_maximised(problem: Any) -> bool | None:
    """None for a problem with no cost."""
    return None if not problem.objective.variables() else isinstance(problem.objective, cp.Maximize)


def variables_of(parts: Iterable[Any]) -> list[Any]:
    return list({variable.id: variable for part in parts for variable in part.variables()}.values())


def distinct_names(variables: Sequence[Any]) -> list[str]:
    return made_distinct(variable.name() for variable in variables)


def check_problem(problem: Any) -> Any:
    if not isinstance(problem, cp.Problem):
        raise InputError(f"its problem is a {type(problem).__name__}. Pass a cvxpy.Problem.")
    _check_leaves(problem)
    for what, part in [("objective", problem.objective), *(("constraint", one) for one in problem.constraints)]:
        if not part.is_dcp():
            raise InputError(
                f"its {what} {quoted(str(part))} is not convex by CVXPY's rules (DCP). Write it with CVXPY's atoms."
            )
    return problem


def _check_leaves(part: Any) -> None:
    for variable in part.variables():
        name = quoted(variable.name())
        if variable.attributes["integer"] or variable.attributes["boolean"]:
            raise InputError(f"the variable {name} is an integer, so the problem is not convex. Make it continuous.")
        if variable.is_complex():
            raise InputError(f"the variable {name} is complex. Use one for its real part, and one for its imaginary.")
    _check_parameters(part)


def _check_parameters(part: Any) -> None:
    for parameter in part.parameters():
        if parameter.value is None:
            raise InputError(f"the parameter {quoted(parameter.name())} has no value. Set it.")


def _checked_shared(local: Local) -> list[Any]:
    shared = [local.shared] if isinstance(local.shared, cp.Expression) else list(local.shared)
    for variable in shared:
        if not isinstance(variable, cp.Variable):
            raise InputError(f"it shares a {type(variable).__name__}. List CVXPY variables in `shared`.")
        if variable.name() == f"var{variable.id}":
            raise InputError('a shared variable has no name to be matched by. Give it one, as in Variable(name="x").')
        if sum(other.name() == variable.name() for other in shared) > 1:
            raise InputError(f"it shares two variables called {quoted(variable.name())}. Give each its own name.")
        _check_leaves(variable)
    return shared


def coupling_term(name: str, given: Any) -> tuple[Any, bool]:
    """The expression that is to be 0, or at most 0; and whether it is the latter."""
    kinds = cp.constraints
    if isinstance(given, kinds.Equality | kinds.Zero | kinds.Inequality | kinds.NonPos | kinds.NonNeg):
        _check_leaves(given)
        if given.expr.is_affine() and not given.expr.is_complex():
            term = -given.expr if isinstance(given, kinds.NonNeg) else given.expr
            return term, not isinstance(given, kinds.Equality | kinds.Zero)
    elif not isinstance(given, kinds.constraint.Constraint):
        raise InputError(
            f"the coupling constraint {quoted(name)} is a {type(given).__name__}. Write it with ==, <= or >=; "
            "where both sides are numbers, make one a cvxpy.Constant."
        )
    raise InputError(
        f"the coupling constraint {quoted(name)} is not affine. Give each agent a variable that bounds its own term, "
        "and couple those."
    )


class Compiled:
    """`shared` and `coupling` are the variables and the terms that `border` names.

    Where it `is_reused`, and its parameters follow CVXPY's rules for them (DPP), CVXPY compiles it once, and then only
    fills in their values. Preparing for that takes longer, which a problem that is solved once is spared.
    """

    def __init__(
        self, problem: Any, border: Border, shared: Sequence[Any], coupling: Sequence[Any], private: Sequence[Any]
    ) -> None:
        self.border = border
        self.shared = shared
        self.private = private
        groups = (shared, coupling, private)
        self.sizes = [sum(expression.size for expression in group) for group in groups]
        # One more, so that CVXPY has a variable even if the agent has none.
        marked = cp.hstack([*(cp.vec(one, order="F") for group in groups for one in group), np.zeros(1)])
        self.markers = cp.Variable(marked.size)
        self.constraints = list({constraint.id: constraint for constraint in problem.constraints}.values())
        self.maximises_constant = border.maximise is None and isinstance(problem.objective, cp.Maximize)
        self._duals: Duals | None = None
        self._layout: _Layout | None = None
        self._problem = cp.Problem(problem.objective, [*problem.constraints, self.markers == marked])

    def model(self, is_reused: bool = False) -> CoupledModel:
        """Returns the model for the parameters' present values. Unless they change a matrix, it has the last one's."""
        _check_parameters(self._problem)
        form = _conic_form(self._problem, keeps_parameters=is_reused and self._problem.is_dpp())
        layout = self._layout if self._layout and self._layout.fits(form) else _Layout(self, form)
        self._layout = layout if is_reused else None
        return layout.model(form)

    def duals(self, form: "_ConicForm", rows: Indices) -> Duals:
        """Returns the map to the dual values from the multipliers of those rows. No parameter changes it."""
        if self._duals is None:
            self._duals = duals_of(self.constraints, form.invert, len(form.b), rows)
        return self._duals


class _ConicForm(NamedTuple):
    """Minimise ½ vᵀ P v + c · v + constant, with A v + s = b and s in the cones. That is Clarabel's form, and ours."""

    P: Any  # It is a sparse matrix, as A is.
    c: Array
    constant: float
    A: Any
    b: Array
    dimensions: Any  # These are CVXPY's `ConeDims`.
    first_columns: Mapping[int, int]  # It has the place in v of each variable, by CVXPY's id.
    invert: Invert


class _Layout:
    """The model's matrices, and the places in a conic form from which its vectors come."""

    def __init__(self, compiled: Compiled, form: _ConicForm) -> None:
        self._compiled = compiled
        self._form = form
        markers = compiled.markers
        rows = sparse.csr_array(form.A)
        marker_columns = form.first_columns[markers.id] + np.arange(markers.size)
        by_marker = sparse.csc_array(rows[:, marker_columns])
        self._marker_rows = by_marker.indices
        self._signs = -1 / by_marker.data

        # A shared variable's markers stand for it on the border, so their equalities stay.
        shared_end, coupling_end, private_end = np.cumsum(compiled.sizes)
        self._coupling = slice(shared_end, coupling_end)
        self._private = slice(coupling_end, private_end)
        self._columns = np.append(np.setdiff1d(np.arange(rows.shape[1]), marker_columns), marker_columns[:shared_end])
        rows = rows[:, self._columns]
        self._cones, self._order = _cones(form.dimensions, dropped=self._marker_rows[shared_end:])

        hessian = sparse.csr_array(form.P)[self._columns][:, self._columns]
        self._hessian = _stored((hessian + hessian.T) / 2)
        self._rows = _stored(rows[self._order])
        self._coupling_matrix, self._private_matrix = (
            _stored(rows[self._marker_rows[part]] * self._signs[part, None]) for part in (self._coupling, self._private)
        )
        names = distinct_names(compiled.private)
        self._names = [Named(name, list(one.shape)) for name, one in zip(names, compiled.private, strict=True)]

    def fits(self, form: _ConicForm) -> bool:
        """An infinite bound takes its row out of the matrix, so those must be the same too."""
        own = self._form
        pairs = [(own.A.shape, form.A.shape), (np.isinf(own.b), np.isinf(form.b))]
        for one, other in ((own.A, form.A), (own.P, form.P)):
            pairs += [(one.data, other.data), (one.indices, other.indices), (one.indptr, other.indptr)]
        return all(np.array_equal(*pair) for pair in pairs)

    def model(self, form: _ConicForm) -> CoupledModel:
        compiled = self._compiled
        marked = -self._signs * form.b[self._marker_rows]
        model = CoupledModel(
            hessian=self._hessian,
            gradient=np.asarray(form.c[self._columns], dtype=float),
            constant=form.constant,
            rows=Affine(self._rows, -form.b[self._order]),
            cones=self._cones,
            border=compiled.border,
            coupling=Affine(self._coupling_matrix, marked[self._coupling]),
            private=self._names,
            private_values=Affine(self._private_matrix, marked[self._private]),
            duals=compiled.duals(form, self._order),
            maximises_constant=compiled.maximises_constant,
        )
        return with_finite_numbers(model)


def _conic_form(problem: Any, keeps_parameters: bool) -> _ConicForm:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # advice on the speed of solving, such as to use DPP
            data, chain, inverse = problem.get_problem_data(_OUR_CONES, ignore_dpp=not keeps_parameters, solver_opts={})
    except (cp.error.SolverError, ValueError) as error:
        raise InputError(f"CVXPY cannot compile its problem: {printable(str(error))} {_THE_CONES}.") from None
    n = len(data["c"])
    return _ConicForm(
        P=data["P"].tocsc() if "P" in data else sparse.csc_array((n, n)),
        c=data["c"],
        constant=float(inverse[-1]["offset"]),
        A=data["A"].tocsc(),
        b=data["b"],
        dimensions=data["dims"],
        first_columns=data["param_prob"].var_id_to_col,
        invert=inverter(chain, inverse, n),
    )


def _cones(dimensions: Any, dropped: Indices) -> tuple[dict[str, Sizes], Indices]:
    """Returns the sizes of the cones, and their rows in order. The `dropped` rows are equalities that are left out."""
    sizes: dict[str, Sizes] = {}
    order = np.zeros(0, dtype=np.intp)
    for kind in CONES:
        own_sizes, own_order = kind.read(dimensions)
        if len(own_order) or kind.key in _ALWAYS_LISTED:
            sizes[kind.key] = own_sizes
        order = np.append(order, len(order) + own_order)
    sizes[Zero.key] = int(dimensions.zero) - len(dropped)
    return sizes, order[~np.isin(order, dropped)]


def _stored(matrix: Any) -> SparseMatrix:
    entries = sparse.csr_array(matrix).tocoo()
    rows, columns = (np.asarray(places, dtype=np.intp) for places in (entries.row, entries.col))
    return SparseMatrix((int(entries.shape[0]), int(entries.shape[1])), rows, columns, entries.data.astype(float))
