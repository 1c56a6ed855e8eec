"""`me.solve`: a program's CVXPY problems. Each is kept compiled, with its agreement and its last answer."""

from dataclasses import dataclass

from msgspec.structs import replace

from nrc.programs.agreement import Agreement, Setup, Sharing, Terms, set_up, with_place
from nrc.programs.answers import with_answer
from nrc.programs.outcome import CallResult
from nrc.programs.requests import Options, Request
from nrc.programs.solving import Job, Problem, Solved, Solving
from nrc_agent.common.errors import InputError, quoted
from nrc_agent.conic.cones import cones_of
from nrc_agent.conic.model import CoupledModel
from nrc_agent.constraints.records import Constraints
from nrc_agent.cvxpy.border import agreed_border
from nrc_agent.cvxpy.compilation import Compiled, compile_local
from nrc_agent.cvxpy.cost import CoupledCost
from nrc_agent.cvxpy.local import Local
from nrc_agent.cvxpy.usage import border_in_use, has_same_use
from nrc_agent.methods.interior_point import InteriorPoint
from nrc_agent.methods.tree import Tree
from nrc_agent.programs.opening import Clock
from nrc_agent.programs.warm_start import LastAnswer, WarmInteriorPoint
from nrc_protocol.control import Schema

_KEPT = 8  # A program may take turns among this many problems.


@dataclass
class _Kept:
    compiled: Compiled
    sources: list[object]  # As long as these live, no other object can have their ids.
    agreement: Agreement | None = None
    cost: CoupledCost | None = None  # It is that of the last call, under that agreement.
    answer: LastAnswer | None = None
    answered_in: int = 0  # This is the number of that answer's call.


class Locals:
    def __init__(self, solving: Solving) -> None:
        self._solving = solving
        self._kept: dict[tuple[object, ...], _Kept] = {}  # The latest comes last.

    def solve(self, local: Local, options: Options, clock: Clock, warm_start: bool, gather: bool) -> CallResult:
        solving = self._solving
        request = solving.requests.of("solve", {"kind": "cvxpy"}, options)
        try:
            kept = self._kept_for(local)
            model = kept.compiled.model(is_reused=True)
        except InputError as error:
            raise InputError(f"agent {quoted(solving.spec.fixed.name)}: {error}") from None
        problem = _CvxpyProblem(solving, request, kept, model, warm_start, gather)
        solved = solving.solve(problem, clock)
        problem.keep(solved)
        assert problem.agreement
        setup = problem.agreement.setup
        is_whole = gather or not setup.held
        estimate = solved.result.x
        if gather and solved.own_ending:
            estimate = solving.whole(estimate, setup.held)
        return with_answer(solved, local, kept.compiled, setup, estimate, is_whole)

    def _kept_for(self, local: object) -> _Kept:
        """CVXPY's objects never change but for their parameters' values, so the same objects are the same problem."""
        if not isinstance(local, Local):
            raise InputError(f"it passed a {type(local).__name__}. Pass nrc.Local(problem, ...).")
        shared = local.shared if isinstance(local.shared, list | tuple) else [local.shared]
        coupling = local.coupling.items() if hasattr(local.coupling, "items") else [("", local.coupling)]
        key = (id(local.problem), *map(id, shared), *((name, id(term)) for name, term in coupling))
        sources = [local.problem, *shared, *(term for _, term in coupling)]
        kept = self._kept.pop(key, None) or _Kept(compile_local(local), sources)
        self._kept[key] = kept
        if len(self._kept) > _KEPT:
            del self._kept[next(iter(self._kept))]
        return kept


def _can_start_warm(agreement: Agreement) -> bool:
    """A run with no tolerance verifies nothing, and so could not tell whether to fall back."""
    setup = agreement.setup
    is_interior_point = type(setup.method) in (Tree, InteriorPoint) and setup.spec.tolerance > 0
    return is_interior_point and all(terms.is_linear for terms in agreement.everyone)


class _CvxpyProblem(Problem):
    def __init__(
        self, solving: Solving, request: Request, kept: _Kept, model: CoupledModel, warm_start: bool, gather: bool
    ) -> None:
        self.request = request
        self.agreement = agreement = kept.agreement
        self._solving = solving
        self._kept = kept
        self._model = model
        self._cost: CoupledCost | None = None
        spec = solving.spec.fixed
        agreed = agreement.everyone[spec.index] if agreement else None
        if agreed and kept.cost and has_same_use(model, kept.cost.model):
            border = agreed.border
            is_linear = agreed.is_linear
        else:
            border = border_in_use(model)
            is_linear = all(cone.is_polyhedral or not cone.size for cone in cones_of(model.cones))
        alike = {**request.alike, "value of `gather`": str(gather)}
        self.terms = with_place(Terms(alike, border=border, is_linear=is_linear), spec)
        if agreed and kept.cost and border == agreed.border:
            self._cost = kept.cost.changed_to(model)
            if warm_start and kept.answer and kept.answer.suits(self._cost.programme()):
                self.terms = replace(self.terms, last_answer=kept.answered_in)

    def set_up(self, everyone: list[Terms]) -> Setup:
        self._cost = None
        borders = zip(self._solving.spec.names, everyone, strict=True)
        schema = agreed_border({f"agent {quoted(name)}": terms.border for name, terms in borders if terms.border})
        sharing = Sharing([Schema([], border=terms.border) for terms in everyone], everyone)
        return set_up(self._solving.spec, self.request, schema, Constraints(), sharing)

    def job(self, setup: Setup, is_warm: bool) -> Job:
        assert self.agreement
        self._cost = cost = self._cost or CoupledCost(self._model, setup.schema, setup.spec.name, setup.front)
        spec = replace(setup.spec, x0=0.0)
        if is_warm and self._kept.answer and _can_start_warm(self.agreement):
            return Job(spec, cost, WarmInteriorPoint(last=self._kept.answer, programme=cost.programme()), is_warm=True)
        return Job(spec, cost, setup.method)

    def keep(self, solved: Solved) -> None:
        """A call that has found no answer leaves the last one in place, as long as that is for the same border."""
        kept = self._kept
        earlier = kept.agreement
        agreement = self.agreement
        assert agreement
        kept.agreement = agreement
        kept.cost = self._cost
        solver = solved.solver
        if not _can_start_warm(agreement):
            kept.answer = None
        elif solved.result.status == "converged" and solver.worker:
            context = solver.root.context if solver.root else None
            is_tie = any(ending.is_tie for ending in solved.endings)
            kept.answer = LastAnswer(solver.worker.oracle, context, is_tie, kept.answer)
            kept.answered_in = self._solving.calls
        elif earlier and not agreement.has_borders_of(earlier):
            kept.answer = None
