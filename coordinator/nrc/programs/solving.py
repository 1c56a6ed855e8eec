"""`me.minimize` and `me.solve`: the Solver of a whole run, on links that are already open.

What a coordinator would settle before round 1, the agents settle by gathering each other's `Terms`.
"""

import hashlib
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import msgspec
import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from nrc.api.notices import warn_of_no_answer
from nrc.common.wording import worded
from nrc.core.log.outcome import Outcome
from nrc.jobs.advice import TIE, conclude
from nrc.jobs.differences import about_differences
from nrc.programs.outcome import CallResult
from nrc.programs.participant import difference
from nrc.programs.requests import Request, Requests, brief_of
from nrc_agent.common.arrays import Array
from nrc_agent.common.errors import InputError, quoted
from nrc_agent.common.keys import Tables
from nrc_agent.common.l1_weights import Weights
from nrc_agent.constraints.records import Constraints
from nrc_agent.costs.base import Cost
from nrc_agent.costs.functions.python import PythonCost
from nrc_agent.cvxpy.border import agreed_border
from nrc_agent.cvxpy.cost import CoupledCost, check_cvxpy
from nrc_agent.methods import make_method
from nrc_agent.methods.choice import Links, Situation, settled
from nrc_agent.methods.suitability import check_method, check_problem, suitable_methods
from nrc_agent.programs.calls import AllGather, SolverRounds, read_endings, told_ending
from nrc_agent.programs.timetable import TimetabledPasses
from nrc_agent.rounds.solver import Solver
from nrc_agent.rounds.solvers import solver_class
from nrc_agent.spec import ProgramSpec
from nrc_protocol.control import Border, Ending, Schema
from nrc_protocol.messages import RUN_ID_BYTES
from nrc_scenarios.callables import numbered
from nrc_scenarios.constraints import check_fit, deal_constraints
from nrc_scenarios.method_text import method_table
from nrc_scenarios.plan import rounds_for_task
from nrc_scenarios.scenario import plain
from nrc_scenarios.schema import ConstraintsTable, validate
from nrc_scenarios.scipy_constraints import Gathered
from nrc_scenarios.starts import starting_point

if TYPE_CHECKING:
    from nrc.programs.locals import CompiledLocals


class Terms(Struct, array_like=True, frozen=True):
    """What each agent tells all others before they solve together."""

    alike: dict[str, str]  # what must be the same at all, by the name that a message calls it
    bounds: str = ""  # a hash of its bounds, if it has any
    linear: str = ""  # and of its linear constraints
    has_functions: bool = False  # as constraints
    border: Border | None = None


def _hash_of(table: Tables) -> str:
    return hashlib.sha256(repr(table).encode()).hexdigest()[:16] if table else ""


class Solving:
    """`begin` counts a call, once its arguments are known to be good. `play` plays rounds."""

    def __init__(self, spec: ProgramSpec, begin: Callable[[str], None], play: Callable[[Any], Any]) -> None:
        self._spec = spec
        self._begin = begin
        self._play = play
        self._requests = Requests(spec)
        self._locals: CompiledLocals | None = None

    def minimize(
        self,
        cost: Any,
        x0: Any,
        l1: Weights | None,
        bounds: Any,
        constraints: Any,
        method: object,
        parameters: Tables,
        rounds: int | None,
        tolerance: float | None,
    ) -> CallResult:
        if not callable(cost):
            raise InputError(f"the cost is a {type(cost).__name__}. Pass a function of x.")
        first = starting_point(x0)
        schema = numbered(len(first))
        if not np.isfinite(first).all():
            raise InputError("x0 holds NaN or infinity. Pass finite numbers.")
        algorithm = method_table(method, parameters)
        request = self._requests.of("minimize", {"kind": "python", "l1": l1}, algorithm, rounds, tolerance)
        l1 = request.family.l1
        own_bounds = self._gathered(bounds, None, first)
        own_others = self._gathered(None, constraints, first)
        if bounds is not None or constraints is not None:
            check_fit([self._constraints(l1, [own_bounds, own_others], [])], schema)

        own = Terms(
            alike=request.alike | {"size of x": str(len(first))},
            bounds=_hash_of(own_bounds.table),
            linear=_hash_of(own_others.table),
            has_functions=bool(own_others.nonlinear),
        )
        everyone = self._agree(request, own)
        # What all agents have alike is no secret, and is quicker as a shared constraint.
        is_alike = [len({terms.bounds for terms in everyone}) == 1, len({terms.linear for terms in everyone}) == 1]
        shared = [part for part, alike in zip((own_bounds, own_others), is_alike, strict=True) if alike]
        private = [part for part in (own_bounds, own_others) if part not in shared]
        any_private = not all(is_alike) or any(terms.has_functions for terms in everyone)
        agreed = replace(self._constraints(l1, shared, private), any_private=any_private)
        return self._solve(request, PythonCost(cost), schema, agreed, first.tolist())[0]

    def solve(
        self, local: Any, method: object, parameters: Tables, rounds: int | None, tolerance: float | None
    ) -> CallResult:
        check_cvxpy()
        from nrc.programs.locals import CompiledLocals, with_answer

        request = self._requests.of("solve", {"kind": "cvxpy"}, method_table(method, parameters), rounds, tolerance)
        self._locals = self._locals or CompiledLocals()
        try:
            compiled = self._locals.of(local)
            model = compiled.model(is_reused=True)
        except InputError as error:
            raise InputError(f"agent {quoted(self._spec.fixed.name)}: {error}") from None
        everyone = self._agree(request, Terms(request.alike, border=model.border))
        borders = zip(self._spec.names, everyone, strict=True)
        schema = agreed_border({f"agent {quoted(name)}": terms.border for name, terms in borders if terms.border})
        cost = CoupledCost(model, schema, self._spec.fixed.name)
        result, endings, solver = self._solve(request, cost, schema, Constraints(), 0.0)
        return with_answer(result, local, compiled, schema, endings, solver.ending(), not solver.spec.tolerance)

    def _agree(self, request: Request, own: Terms) -> list[Terms]:
        """All agents' terms. Where they differ, all raise the same error, and so stay in step."""
        self._begin(request.kind)
        entries = self._play(AllGather(self._spec.fixed, msgspec.msgpack.encode(own))).entries
        everyone = [msgspec.msgpack.decode(entry, type=Terms) for entry in entries]
        for what in own.alike:
            if len(set(values := [terms.alike.get(what) for terms in everyone])) > 1:
                raise InputError(difference(what, values, self._spec.names, request.kind))
        return everyone

    def _gathered(self, bounds: Any, constraints: Any, x0: Array) -> Gathered:
        for key, given in (("bounds", bounds), ("constraints", constraints)):
            if isinstance(given, dict) and "fun" not in given:
                raise InputError(f"{key} is a dict by node. Pass this agent's own alone.")
        name = self._spec.fixed.name
        return Gathered(bounds, constraints, {name: name}, x0, copies=False)

    def _constraints(self, l1: Weights, shared: Sequence[Gathered], private: Sequence[Gathered]) -> Constraints:
        if not any(part.table or part.nonlinear for part in (*shared, *private)):
            return Constraints(l1)
        name = self._spec.fixed.name
        table: Tables = {key: value for part in shared for key, value in part.table.items()}
        table["linear"] = [*table.get("linear", ()), *(row for part in private for row in part.as_rows_of(name))]
        functions = [one for part in (*shared, *private) for one in part.nonlinear.get(name, ())]
        owned = [replace(one, name=f"{one.name} of agent {quoted(name)}") for one in functions]
        return deal_constraints(validate(ConstraintsTable, plain(table), "constraints"), l1, [name], {name: owned})[0]

    def _solve(
        self, request: Request, cost: Cost, schema: Schema, constraints: Constraints, x0: float | list[float]
    ) -> tuple[CallResult, list[Ending], Solver]:
        """Also the agents' endings, and its own solver."""
        n = len(schema.variables)
        settings = request.settings
        situation = Situation(Links(), settings.cost.kind, request.family, constraints)
        choice = replace(settled(request.choice, n), suitable=suitable_methods(situation))
        method = make_method(choice)
        base = self._spec.fixed if method.needs.fixed_agents else self._spec.varying
        for_task = rounds_for_task(method, n, base.facts.depth, constraints.exist or cost.is_conic)
        spec = replace(
            base,
            cost=replace(base.cost, kind=settings.cost.kind),
            method=choice,
            x0=x0,
            x0_spread=settings.algorithm.x0_spread,
            rounds=settings.run.rounds or max(base.rounds, for_task if settings.run.tolerance else 0),
            tolerance=settings.run.tolerance,
            constraints=constraints,
        )
        brief = brief_of(self._spec, request, choice, vars(method), constraints)
        check_method(choice.name, method, situation, n)
        check_problem(method, spec, n, cost.is_conic)

        def new_solver() -> Solver:
            return solver_class(spec)(spec, cost, schema, method, bytes(RUN_ID_BYTES), 0, None)

        with np.errstate(all="ignore"):  # overflow is reported as a verdict
            has_timetable = not method.needs.every_link and spec.facts.agents > 1
            solver, endings = (has_timetable and self._on_timetable(new_solver)) or self._in_every_round(new_solver)
        outcome = Outcome([], endings=endings)
        status, message = conclude(outcome, brief, schema)
        is_tie = status == "converged" and any(ending.is_tie for ending in endings)
        if status != "converged" and (status != "round-limit" or spec.tolerance):
            warn_of_no_answer(status, message)
        result = CallResult(
            status=status,
            message=worded(message),
            x=solver.state.x.copy(),
            rounds=max(ending.round for ending in endings),
            variables=schema.variables,
            binding=outcome.binding,
            warnings=[
                *schema.warnings,
                *([TIE] if is_tie else []),
                *about_differences([solver.ending()], self._spec.names),
            ],
        )
        return result, endings, solver

    def _on_timetable(self, new_solver: Callable[[], Solver]) -> tuple[Solver, list[Ending]] | None:
        """None if any agent aborted it."""
        passes = self._play(lambda: TimetabledPasses(new_solver(), self._spec.timetable))
        endings = read_endings([passes.roots_ending]) if passes.roots_ending else []
        if endings and endings[0].verdict == "converged" and not passes.solver.spec.constraints.any_private:
            return passes.solver, endings  # the others' would add nothing
        is_aborted = passes.is_aborted or not passes.solver.verdict
        gather = self._play(lambda: AllGather(self._spec.fixed, b"" if is_aborted else told_ending(passes.solver)))
        return (passes.solver, read_endings(gather.entries)) if all(gather.entries) else None

    def _in_every_round(self, new_solver: Callable[[], Solver]) -> tuple[Solver, list[Ending]]:
        call = self._play(lambda: SolverRounds(new_solver()))
        return call.solver, read_endings(call.entries)
