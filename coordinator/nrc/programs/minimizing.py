"""`me.minimize`: an agent's Python cost, with its own start, bounds and constraints."""

import dataclasses
import hashlib
from collections.abc import Sequence
from typing import Any, NamedTuple

import msgspec
import numpy as np
from msgspec.structs import replace

from nrc.programs.agreement import Agreement, Setup, Sharing, Terms, set_up, with_place
from nrc.programs.outcome import CallResult
from nrc.programs.requests import Options
from nrc.programs.solving import Job, Problem, Solving
from nrc_agent.common.arrays import Array
from nrc_agent.common.errors import InputError, quoted
from nrc_agent.common.keys import Tables
from nrc_agent.common.l1_weights import Weights
from nrc_agent.constraints.records import Constraints
from nrc_agent.costs.functions.on_entries import OnEntries
from nrc_agent.costs.functions.python import PythonCost
from nrc_agent.programs.opening import Clock
from nrc_protocol.control import Schema
from nrc_scenarios.callables import numbered
from nrc_scenarios.constraints import check_fit, deal_constraints
from nrc_scenarios.scenario import plain
from nrc_scenarios.schema import ConstraintsTable, validate
from nrc_scenarios.scipy_constraints import Gathered, is_for_own_entries
from nrc_scenarios.starts import starting_point
from nrc_scenarios.uses import check_all_used, entries_in, held_for


class Arguments(NamedTuple):
    """Those of `me.minimize` that make up the problem."""

    cost: Any
    x0: Any
    uses: Any
    l1: Weights | None
    bounds: Any
    constraints: Any


class Minimizing:
    """It keeps the agreement of the last call."""

    def __init__(self, solving: Solving) -> None:
        self._solving = solving
        self._agreement: Agreement | None = None

    def minimize(self, given: Arguments, options: Options, clock: Clock) -> CallResult:
        problem = _PythonProblem(self._solving, given, options, self._agreement)
        result = self._solving.solve(problem, clock).result
        assert problem.agreement
        self._agreement = problem.agreement if problem.follows_from_terms else None
        return dataclasses.replace(result, x=self._solving.whole(result.x, problem.agreement.setup.held))


def _hash_of(table: Tables) -> str:
    return hashlib.sha256(repr(table).encode()).hexdigest()[:16] if table else ""


class _PythonProblem(Problem):
    def __init__(self, solving: Solving, given: Arguments, options: Options, agreement: Agreement | None) -> None:
        if not callable(given.cost):
            raise InputError(f"the cost is a {type(given.cost).__name__}. Pass a function of x.")
        self.agreement = agreement
        self._solving = solving
        self._cost = given.cost
        self._name = name = solving.spec.fixed.name
        self._start = start = starting_point(given.x0)
        if not np.isfinite(start).all():
            raise InputError("x0 holds NaN or infinity. Pass finite numbers.")
        uses = None if given.uses is None else entries_in(given.uses, len(start), f"`uses` for agent {quoted(name)}")
        self._uses = uses
        keys = {"kind": "python", "l1": given.l1, "uses": uses and {name: uses}}
        self.request = solving.requests.of("minimize", keys, options)

        self._bounds = self._gathered(given.bounds, None, start, uses)
        self._others = self._gathered(None, given.constraints, start, uses)
        own_constraints = self._constraints(self.request.family.l1, [self._bounds, self._others], [])
        if given.bounds is not None or given.constraints is not None:
            check_fit([own_constraints], numbered(len(start)))
        terms = Terms(
            alike={"use of `uses`": str(uses is not None), **self.request.alike, "size of x": str(len(start))},
            bounds=_hash_of(self._bounds.table),
            linear=_hash_of(self._others.table),
            is_private=own_constraints.any_private,
            uses=uses,
        )
        self.terms = with_place(terms, solving.spec.fixed) if uses else terms
        self._everyone = agreement.everyone if agreement else []

    @property
    def follows_from_terms(self) -> bool:
        """The entries that private constraints make an agent hold are in no terms, and so are agreed in each call."""
        assert self.agreement
        return not (self._uses and self.agreement.setup.spec.constraints.any_private)

    def _agreed_constraints(self) -> Constraints:
        """What all agents have alike is no secret, and is quicker as a shared constraint."""
        everyone = self._everyone
        parts = (self._bounds, self._others)
        is_alike = [len({terms.bounds for terms in everyone}) == 1, len({terms.linear for terms in everyone}) == 1]
        shared = [part for part, alike in zip(parts, is_alike, strict=True) if alike]
        private = [part for part in parts if part not in shared]
        any_private = not all(is_alike) or any(terms.is_private for terms in everyone)
        return replace(self._constraints(self.request.family.l1, shared, private), any_private=any_private)

    def set_up(self, everyone: list[Terms]) -> Setup:
        self._everyone = everyone
        schema = numbered(len(self._start))
        constraints = self._agreed_constraints()
        sharing = None
        if self._uses is not None:
            check_all_used([terms.uses or [] for terms in everyone], len(self._start))
            held = self._held_by_all(self._uses, constraints, schema)
            sharing = Sharing([Schema([], held=own) for own in held], everyone)
        return set_up(self._solving.spec, self.request, schema, constraints, sharing)

    def job(self, setup: Setup, is_warm: bool) -> Job:
        spec = replace(setup.spec, x0=self._start.tolist(), constraints=self._agreed_constraints())
        cost = PythonCost(self._cost)
        return Job(spec, cost if self._uses is None else OnEntries(cost, self._uses, setup.front), setup.method)

    def _held_by_all(self, uses: list[int], constraints: Constraints, schema: Schema) -> list[list[int]]:
        """A private constraint may need more entries than the cost. Only now is it known which ones are private."""
        if not constraints.any_private:
            return [sorted(terms.uses or ()) for terms in self._everyone]
        entries = self._solving.gather(msgspec.msgpack.encode(held_for(uses, constraints, schema)))
        return [msgspec.msgpack.decode(entry, type=list[int]) for entry in entries]

    def _gathered(self, bounds: Any, constraints: Any, x0: Array, uses: list[int] | None) -> Gathered:
        """With `uses`, constraints are the agent's own. So are bounds, unless they are for the whole of x."""
        for key, given in (("bounds", bounds), ("constraints", constraints)):
            if isinstance(given, dict) and "fun" not in given:
                raise InputError(f"{key} is a dict by node. Pass this agent's own alone.")
        name = self._name
        if uses is None:
            return Gathered(bounds, constraints, {name: name}, x0, copies=False)
        if bounds is not None and is_for_own_entries(bounds, uses, len(x0)):
            bounds = {name: bounds}
        own = None if constraints is None else {name: constraints}
        return Gathered(bounds, own, {name: name}, x0, copies=False, uses={name: uses})

    def _constraints(self, l1: Weights, shared: Sequence[Gathered], private: Sequence[Gathered]) -> Constraints:
        if not any(part.table or part.nonlinear for part in (*shared, *private)):
            return Constraints(l1)
        name = self._name
        table: Tables = {key: value for part in shared for key, value in part.table.items()}
        table["linear"] = [*table.get("linear", ()), *(row for part in private for row in part.as_rows_of(name))]
        functions = [one for part in (*shared, *private) for one in part.nonlinear.get(name, ())]
        owned = [one if one.uses else replace(one, name=f"{one.name} of agent {quoted(name)}") for one in functions]
        return deal_constraints(validate(ConstraintsTable, plain(table), "constraints"), l1, [name], {name: owned})[0]
