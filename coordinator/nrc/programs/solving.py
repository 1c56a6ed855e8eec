"""`me.minimize` and `me.solve`: the Solver of a whole run, on links that are already open.

What a coordinator would settle before round 1, the agents settle by gathering each other's `Terms`.
"""

import hashlib
from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import msgspec
import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from nrc.api.notices import warn_of_no_answer
from nrc.common.wording import worded
from nrc.core.log.held import Held
from nrc.core.log.outcome import Outcome
from nrc.jobs.advice import TIE, conclude
from nrc.jobs.differences import about_differences
from nrc.programs.outcome import CallResult
from nrc.programs.participant import difference
from nrc.programs.requests import Request, Requests, brief_of
from nrc_agent.aggregation.arithmetic import as_bytes, as_vector
from nrc_agent.common.arrays import Array
from nrc_agent.common.errors import InputError, quoted
from nrc_agent.common.keys import Tables
from nrc_agent.common.l1_weights import Weights
from nrc_agent.constraints.records import Constraints
from nrc_agent.costs.base import Cost
from nrc_agent.costs.functions.on_entries import OnEntries
from nrc_agent.costs.functions.python import PythonCost
from nrc_agent.cvxpy.border import agreed_border
from nrc_agent.cvxpy.cost import CoupledCost, check_cvxpy
from nrc_agent.cvxpy.usage import border_in_use
from nrc_agent.methods import make_method
from nrc_agent.methods.choice import Links, Situation, settled
from nrc_agent.methods.suitability import check_method, check_problem, may_hold_parts, suitable_methods
from nrc_agent.programs.calls import AllGather, SolverRounds, read_endings, told_ending
from nrc_agent.programs.timetable import TimetabledPasses
from nrc_agent.rounds.solver import Solver
from nrc_agent.rounds.solvers import solver_class
from nrc_agent.spec import ProgramSpec
from nrc_protocol.control import Border, Ending, Schema
from nrc_protocol.fronts import Front
from nrc_protocol.messages import RUN_ID_BYTES
from nrc_scenarios.callables import numbered
from nrc_scenarios.constraints import check_fit, deal_constraints
from nrc_scenarios.fronts import Routes, plan_fronts
from nrc_scenarios.method_text import method_table
from nrc_scenarios.plan import rounds_for_task
from nrc_scenarios.scenario import plain
from nrc_scenarios.schema import ConstraintsTable, validate
from nrc_scenarios.scipy_constraints import Gathered, is_for_own_entries
from nrc_scenarios.starts import starting_point
from nrc_scenarios.uses import check_all_used, entries_in, held_for, in_shared_rows

if TYPE_CHECKING:
    from nrc.programs.locals import CompiledLocals


class Terms(Struct, array_like=True, frozen=True):
    """What each agent tells all others before they solve together."""

    alike: dict[str, str]  # what must be the same at all, by the name that a message calls it
    bounds: str = ""  # a hash of its bounds, if it has any
    linear: str = ""  # and of its linear constraints
    is_private: bool = False  # Some of its constraints are its own, whatever the other agents have.
    border: Border | None = None
    uses: list[int] | None = None
    # Where agents may hold parts of x, these are its parent in the tree, or itself at the root, and its neighbours.
    parent: int | None = None
    neighbours: list[int] = []


class _Sharing(NamedTuple):
    """What all agents have told each other of the entries that they hold, and of their links."""

    own_schemas: list[Schema]
    terms: Sequence[Terms]

    def fronts(self, schema: Schema, constraints: Constraints, names: Sequence[str]) -> Sequence[Front | None]:
        parents = [None if terms.parent == agent else terms.parent for agent, terms in enumerate(self.terms)]
        own_schemas = list(self.own_schemas)
        root = parents.index(None)
        if (held := own_schemas[root].held) is not None:
            own_schemas[root] = Schema([], held=sorted({*held, *in_shared_rows(constraints, schema)}))
        return plan_fronts(own_schemas, schema, Routes(names, parents, [terms.neighbours for terms in self.terms]))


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
        uses: Any,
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
        name = self._spec.fixed.name
        entries = None if uses is None else entries_in(uses, len(first), f"`uses` for agent {quoted(name)}")
        keys = {"kind": "python", "l1": l1, "uses": entries and {name: entries}}
        request = self._requests.of("minimize", keys, algorithm, rounds, tolerance)
        l1 = request.family.l1
        own_bounds = self._gathered(bounds, None, first, entries)
        own_others = self._gathered(None, constraints, first, entries)
        own_constraints = self._constraints(l1, [own_bounds, own_others], [])
        if bounds is not None or constraints is not None:
            check_fit([own_constraints], schema)

        own = Terms(
            alike={"use of `uses`": str(entries is not None), **request.alike, "size of x": str(len(first))},
            bounds=_hash_of(own_bounds.table),
            linear=_hash_of(own_others.table),
            is_private=own_constraints.any_private,
            uses=entries,
        )
        everyone = self._agree(request, self._with_place(own) if entries else own)
        # What all agents have alike is no secret, and is quicker as a shared constraint.
        is_alike = [len({terms.bounds for terms in everyone}) == 1, len({terms.linear for terms in everyone}) == 1]
        shared = [part for part, alike in zip((own_bounds, own_others), is_alike, strict=True) if alike]
        private = [part for part in (own_bounds, own_others) if part not in shared]
        any_private = not all(is_alike) or any(terms.is_private for terms in everyone)
        agreed = replace(self._constraints(l1, shared, private), any_private=any_private)
        if entries is None:
            return self._solve(request, lambda _: PythonCost(cost), schema, agreed, first.tolist())[0]

        check_all_used([terms.uses or [] for terms in everyone], len(first))
        held = self._held_by_all(everyone, entries, agreed, schema)
        sharing = _Sharing([Schema([], held=own) for own in held], everyone)
        return self._solve(
            request, lambda front: OnEntries(PythonCost(cost), entries, front), schema, agreed, first.tolist(), sharing
        )[0]

    def _held_by_all(
        self, everyone: Sequence[Terms], uses: list[int], constraints: Constraints, schema: Schema
    ) -> list[list[int]]:
        """A private constraint may need more entries than the cost. Only now is it known which ones are private."""
        if not constraints.any_private:
            return [sorted(terms.uses or ()) for terms in everyone]
        own = msgspec.msgpack.encode(held_for(uses, constraints, schema))
        entries = self._play(AllGather(self._spec.fixed, own)).entries
        return [msgspec.msgpack.decode(entry, type=list[int]) for entry in entries]

    def _with_place(self, terms: Terms) -> Terms:
        spec = self._spec.fixed
        parent = spec.index if spec.tree.parent is None else spec.tree.parent
        return replace(terms, parent=parent, neighbours=spec.out_neighbours)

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
        everyone = self._agree(request, self._with_place(Terms(request.alike, border=border_in_use(model))))
        borders = zip(self._spec.names, everyone, strict=True)
        schema = agreed_border({f"agent {quoted(name)}": terms.border for name, terms in borders if terms.border})
        sharing = _Sharing([Schema([], border=terms.border) for terms in everyone], everyone)
        cost = partial(CoupledCost, model, schema, self._spec.fixed.name)
        result, endings, solver = self._solve(request, cost, schema, Constraints(), 0.0, sharing)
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

    def _gathered(self, bounds: Any, constraints: Any, x0: Array, uses: list[int] | None) -> Gathered:
        """With `uses`, constraints are the agent's own. So are bounds, unless they are for the whole of x."""
        for key, given in (("bounds", bounds), ("constraints", constraints)):
            if isinstance(given, dict) and "fun" not in given:
                raise InputError(f"{key} is a dict by node. Pass this agent's own alone.")
        name = self._spec.fixed.name
        if uses is None:
            return Gathered(bounds, constraints, {name: name}, x0, copies=False)
        if bounds is not None and is_for_own_entries(bounds, uses, len(x0)):
            bounds = {name: bounds}
        own = None if constraints is None else {name: constraints}
        return Gathered(bounds, own, {name: name}, x0, copies=False, uses={name: uses})

    def _constraints(self, l1: Weights, shared: Sequence[Gathered], private: Sequence[Gathered]) -> Constraints:
        if not any(part.table or part.nonlinear for part in (*shared, *private)):
            return Constraints(l1)
        name = self._spec.fixed.name
        table: Tables = {key: value for part in shared for key, value in part.table.items()}
        table["linear"] = [*table.get("linear", ()), *(row for part in private for row in part.as_rows_of(name))]
        functions = [one for part in (*shared, *private) for one in part.nonlinear.get(name, ())]
        owned = [one if one.uses else replace(one, name=f"{one.name} of agent {quoted(name)}") for one in functions]
        return deal_constraints(validate(ConstraintsTable, plain(table), "constraints"), l1, [name], {name: owned})[0]

    def _solve(
        self,
        request: Request,
        make_cost: Callable[[Front | None], Cost],
        schema: Schema,
        constraints: Constraints,
        x0: float | list[float],
        sharing: _Sharing | None = None,
    ) -> tuple[CallResult, list[Ending], Solver]:
        """Also the agents' endings, and its own solver."""
        n = len(schema.variables)
        settings = request.settings
        situation = Situation(Links(), settings.cost.kind, request.family, constraints)
        choice = replace(settled(request.choice, n), suitable=suitable_methods(situation))
        method = make_method(choice)
        base = self._spec.fixed if method.needs.fixed_agents else self._spec.varying
        for_task = rounds_for_task(method, n, base.facts.depth, constraints.exist or request.family.is_conic)
        spec = replace(
            base,
            cost=replace(base.cost, kind=settings.cost.kind, uses=sharing.terms[base.index].uses if sharing else None),
            method=choice,
            x0=x0,
            x0_spread=settings.algorithm.x0_spread,
            rounds=settings.run.rounds or max(base.rounds, for_task if settings.run.tolerance else 0),
            tolerance=settings.run.tolerance,
            constraints=constraints,
        )
        brief = brief_of(self._spec, request, choice, vars(method), constraints)
        check_method(choice.name, method, situation, n)
        check_problem(method, spec, n, request.family.is_conic)
        fronts: Sequence[Front | None] = [None] * spec.facts.agents
        if sharing and may_hold_parts(method, spec):
            fronts = sharing.fronts(schema, constraints, self._spec.names)
        cost = make_cost(fronts[spec.index])
        has_timetable = not method.needs.every_link and spec.facts.agents > 1

        def new_solver() -> Solver:
            if has_timetable:
                return Solver(spec, cost, schema, method, bytes(RUN_ID_BYTES), wants_timetable=True)
            return solver_class(spec)(spec, cost, schema, method, bytes(RUN_ID_BYTES), 0, None)

        with np.errstate(all="ignore"):  # overflow is reported as a verdict
            solver, endings = (has_timetable and self._on_timetable(new_solver)) or self._in_every_round(new_solver)
        outcome = Outcome([], endings=endings)
        status, message = conclude(outcome, brief, schema)
        is_tie = status == "converged" and any(ending.is_tie for ending in endings)
        if status != "converged" and (status != "round-limit" or spec.tolerance):
            warn_of_no_answer(status, message)
        result = CallResult(
            status=status,
            message=worded(message),
            x=self._whole(solver.state.x, Held.of(fronts, n)),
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

    def _whole(self, estimate: Array, held: Held | None) -> Array:
        """Returns the agent's estimate, with the entries that it does not hold filled in from their holders."""
        if not held:
            return estimate.copy()
        entries = self._play(AllGather(self._spec.fixed, as_bytes(estimate))).entries
        whole = held.filling(as_vector(b"".join(entries)))
        whole[held.by_agent[self._spec.fixed.index]] = estimate
        return whole

    def _on_timetable(self, new_solver: Callable[[], Solver]) -> tuple[Solver, list[Ending]] | None:
        """None if any agent aborted it."""
        passes = self._play(lambda: TimetabledPasses(new_solver()))
        endings = read_endings([passes.roots_ending]) if passes.roots_ending else []
        if endings and endings[0].verdict == "converged" and not passes.solver.spec.constraints.any_private:
            return passes.solver, endings  # the others' would add nothing
        is_aborted = passes.is_aborted or not passes.solver.verdict
        gather = self._play(lambda: AllGather(self._spec.fixed, b"" if is_aborted else told_ending(passes.solver)))
        return (passes.solver, read_endings(gather.entries)) if all(gather.entries) else None

    def _in_every_round(self, new_solver: Callable[[], Solver]) -> tuple[Solver, list[Ending]]:
        call = self._play(lambda: SolverRounds(new_solver()))
        return call.solver, read_endings(call.entries)
