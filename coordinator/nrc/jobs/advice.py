"""Puts a run's ending into words: its status, what was shown, and what to try."""

import re
from typing import TYPE_CHECKING

from msgspec.structs import replace

from nrc.common.text import counted, ends_of
from nrc.core.log.brief import Brief
from nrc.core.log.outcome import Outcome
from nrc.core.log.record import Status
from nrc.jobs.conic_advice import about_certificate, about_clash, about_cost, about_stall
from nrc.jobs.flaws import about_flaw
from nrc_agent.aggregation.secure import fixed_point
from nrc_agent.common import limits
from nrc_agent.common.errors import listing, quoted
from nrc_agent.common.keys import Tables
from nrc_agent.costs.family import CoupledFamily, FunctionFamily
from nrc_agent.methods import METHODS
from nrc_agent.methods.base import TaskMethod
from nrc_agent.methods.choice import advised
from nrc_protocol.control import Ending, Schema
from nrc_protocol.messages import FLAWS, Verdict
from nrc_scenarios.kinds import is_model
from nrc_scenarios.resolved import value_faults

if TYPE_CHECKING:
    from nrc_stats.models.family import DataFamily

_NO_ANSWER = ("separable", "no-events", "out-of-range", "crowded")
_NOT_CONFIRMED = ("precision", "stalled", "unverified", *FLAWS)  # there may well be a minimiser
_MARGIN = 10  # times the measured rounding, which varies from run to run
_LOOSEST_ADVICE = 0.5  # a looser tolerance would mean nothing
_STEP_KEYS = ("epsilon", "step", "mu")
# Python's `math` raises these where NumPy would return infinity or NaN.
_OUT_OF_RANGE = re.compile(r"^(OverflowError|ZeroDivisionError|FloatingPointError|ValueError: (math|expected a))", re.M)
TIE = "the minimiser is not unique, as far as the curvature shows. The result is one of them"
_ONLY_IF_CONVEX = " That is the minimiser only if the sum of the costs is convex, which the agents cannot check."


def conclude(outcome: Outcome, brief: Brief, schema: Schema) -> tuple[Status, str]:
    """The status and the message."""
    n = len(schema.variables)
    if outcome.failure:
        if _has_step_key(brief) and _OUT_OF_RANGE.search(outcome.failure):
            return "failed", f"{outcome.failure.rstrip()}\n{_if_too_far(brief, n)}"
        return "failed", outcome.failure
    if outcome.interrupted:
        return "interrupted", "The run was interrupted. The log so far is kept."
    endings = outcome.endings
    tolerance = brief.tolerance
    rounds = counted(max(ending.round for ending in endings), "round")
    # Trouble anywhere outweighs the others' verdict.
    ending = min(endings, key=lambda ending: {"converged": 2, "round-limit": 1}.get(ending.verdict, 0))
    verdict = ending.verdict
    root = next((one for one in endings if one.finding), ending)
    # Where agents hold only parts of x, each names its own entries.
    root = replace(root, blamed=[entry for one in endings for entry in one.blamed])
    if verdict == "round-limit" and root.finding == "infeasible":  # The rounds ran out while its proof was shrunk.
        verdict = "infeasible"
    if verdict == "converged":
        return verdict, _converged(brief, root)
    if verdict == "time-limit":
        return verdict, f"The time ran out after {rounds}, before an answer was verified. Raise time_limit."
    if verdict == "round-limit" and not tolerance:
        return verdict, f"Ran all {rounds}, as tolerance = 0 asks."
    if verdict == "not-finite":
        text = (
            f"The cost of agent {quoted(brief.names[ending.by])} returned NaN or infinity (not finite). Check it for a "
            "log, a root or a division outside its domain, and for overflow; or start from another algorithm.x0."
        )
        return "diverged", f"{text} {_if_too_far(brief, n)}" if _has_step_key(brief) else text
    if schema.border and verdict in ("infeasible", "unbounded"):
        return about_certificate(root, endings, schema)
    found = _finding(root, brief, schema)
    if flaw := next((flaw for flaw in FLAWS if flaw == root.finding), None):
        found = f"The agents could not confirm a minimiser. {about_flaw(flaw, endings, brief.names)}"
    if verdict in ("infeasible", "violated"):
        names = [name for ending in endings for name in ending.violated]
        return "diverged", about_clash(root, names) if verdict == "infeasible" else _about_violated(names)
    if verdict not in ("diverged", "round-limit"):
        short_of_digits = verdict in _NOT_CONFIRMED or (_is_penalised(brief) and verdict not in _NO_ANSWER)
        return "round-limit" if short_of_digits else "diverged", found
    if not found and not _ends_on_exact_sums(brief) and (impaired := impairments(brief.scenario)):
        found = (
            f"With {impaired}, the noise on its messages can keep {brief.method} from converging in any number of "
            "rounds. Take that away, or raise run.tolerance."
        )
        if _needs_no_tuning(other := advised(brief.suitable, n)):
            found += f' Or set algorithm.name = "{other}", which ends on exact sums.'
    if verdict == "diverged" or 2 * sum(ending.worse for ending in endings) > len(endings):
        return "diverged", f"The estimates ran away. {_about_runaway(found, root, brief, n)}"
    more = _more_rounds(brief, n)
    if unheard := {tuple(sorted(link)) for ending in endings for link in ending.unheard}:
        links = listing([f"between agents {ends_of(link, brief.names)}" for link in sorted(unheard)])
        found = f"In the last half of them, every message was lost {links}. Mend the link, or take it out of the graph."
    own_flaws = [one.flaw for ending in endings for one in ending.flawed]
    if not found and own_flaws:
        flaw = min(own_flaws, key=FLAWS.index)
        about = about_flaw(flaw, endings, brief.names)
        # With an approximate Hessian the run only takes longer, whereas any other flaw may keep it from ending.
        found = f"{more} {about}" if flaw == "wrong-hessian" else f"{about} Or else {more[0].lower()}{more[1:]}"
    return "round-limit", f"The agents could not confirm the tolerance {tolerance:g} in {rounds}. {found or more}"


def impairments(scenario: Tables) -> str:
    """The faults that change a method's values, in words."""
    return " and ".join(f"faults.{key} = {value:g}" for key, value in value_faults(scenario).items())


def _about_violated(violated: list[str]) -> str:
    return (
        f"The agents found no point at which all constraints hold: where they stopped, x violates "
        f"{listing(violated)}. Check that the constraints are convex and can hold together, and start from an "
        "algorithm.x0 that meets them."
    )


def _ends_on_exact_sums(brief: Brief) -> bool:
    return _needs_no_tuning(brief.method)


def _needs_no_tuning(method: str | None) -> bool:
    return method in METHODS and issubclass(METHODS[method], TaskMethod)


def _is_penalised(brief: Brief) -> bool:
    return is_model(family := brief.family) and family.gamma > 0


def _converged(brief: Brief, root: Ending) -> str:
    text = f"Every agent is within {brief.tolerance:g} of the optimum, relative to its size."
    if (root.is_tie or brief.family.is_conic) and _ends_on_exact_sums(brief):
        text = about_cost(root, brief.tolerance)
    elif _ends_on_exact_sums(brief):
        text += " So is each entry of x, as far as rounding allows."
    if ("constraints" in brief.scenario or isinstance(brief.family, CoupledFamily)) and _ends_on_exact_sums(brief):
        text += " All constraints hold."
    family = brief.family
    if isinstance(family, FunctionFamily) and family.runs_users_code:
        text += _ONLY_IF_CONVEX
    return text


def _step_key(brief: Brief) -> str | None:
    """Returns the key that sets how far the method steps, if it has one."""
    algorithm = brief.scenario["algorithm"]
    return next((key for key in _STEP_KEYS if isinstance(algorithm.get(key), float)), None)


def _has_step_key(brief: Brief) -> bool:
    return _step_key(brief) is not None


def _another_method(brief: Brief, n: int) -> list[str]:
    """Returns the advice to use a method that needs no tuning, if one can run on this network."""
    other = advised(brief.suitable, n)
    if _ends_on_exact_sums(brief) or not _needs_no_tuning(other):
        return []
    return [f'set algorithm.name = "{other}", which needs no tuning']


def _one_of(remedies: list[str]) -> str:
    text = ", or ".join(remedies)
    return f"{text[0].upper()}{text[1:]}."


def _steadier(brief: Brief, n: int) -> str:
    remedies = _another_method(brief, n)
    if key := _step_key(brief):
        remedies.insert(0, f"try a smaller algorithm.{key} than {brief.scenario['algorithm'][key]:g}")
    return _one_of(remedies or ["check that the sum of the costs is convex and has a minimiser"])


def _if_too_far(brief: Brief, n: int) -> str:
    return f"If the cost is fine at the start, a step went too far. {_steadier(brief, n)}"


def _about_runaway(found: str, root: Ending, brief: Brief, n: int) -> str:
    """Returns what to do about estimates that ran away. No step is small enough where there is no minimiser."""
    if found and (root.finding in _NO_ANSWER or not _has_step_key(brief)):
        return found
    return f"{_steadier(brief, n)} {found}".rstrip()


def _more_rounds(brief: Brief, n: int) -> str:
    text = _one_of(["raise run.rounds", *_another_method(brief, n)])
    if key := _step_key(brief):
        text += f" If the estimates swing, try a smaller algorithm.{key} than {brief.scenario['algorithm'][key]:g}."
    return text


def _phrase(lead: str, names: str) -> str:
    return f"{lead} {names}" if names else ""


def _finding(root: Ending, brief: Brief, schema: Schema) -> str:
    """What Newton's method showed, if it did not find x*."""
    verdict = root.finding
    family = brief.family
    variables = schema.variables
    names = listing([quoted(variables[entry]) for entry in root.blamed if 0 <= entry < len(variables)])
    if verdict in (None, "converged"):
        return ""
    if family.is_conic and verdict in ("stalled", "unverified", "walled"):
        return about_stall(root)
    if verdict == "precision":
        return _about_rounding(root.error, brief.tolerance)
    if verdict == "unverified":
        return _unverified(root, names)
    if verdict == "crowded":
        return (
            f"With a penalty or constraints, at most {limits.FULL_HESSIAN_DIMENSION:,} entries of x can be other "
            "than 0, "
            "and this problem needs more. Raise cost.l1, or use fewer features."
        )
    if verdict == "out-of-range":
        names = names or (quoted(schema.response) if schema.response else "")
        return (
            f"Masked sums hold only finite numbers from {fixed_point.SMALLEST:.0e} to {fixed_point.LARGEST:.0e} in "
            f"size, and the sums{_phrase(' for', names)} are outside that. Use units nearer to 1."
        )
    if verdict == "no-events" and is_model(family):
        return f"There is nothing to fit: {family.no_events(schema)}. Check that column."
    if is_model(family):
        return _about_data(verdict, names, family)
    along = f", along a direction of {names}" if names else ""
    return {
        "not-convex": "The sum of the costs is not convex: at one point its Hessian has a negative eigenvalue, and its "
        "values bend the same way. Check the costs' signs, or add a penalty that makes the sum convex.",
        "unbounded": "The sum of the costs kept falling while x grew past 1e45. "
        "Check the costs' signs, or add a penalty.",
        "walled": "The sum of the costs falls toward points where a cost or a derivative is NaN or infinite. "
        "Give the costs a barrier at the edge of their domain, or define them beyond it.",
        "singular": f"The agents could not confirm a minimiser. Where they stopped, the sum of the costs "
        f"no longer falls, and its curvature vanishes or does not settle{along}. "
        "It may be flat there, have a kink, or fall for ever. "
        "Add a small penalty on x, such as 1e-6 |x|².",
    }.get(
        verdict,
        "No step that the agents tried lowers the cost as its derivatives predict. Check the gradients and "
        "Hessians against finite differences, and that the costs are smooth.",
    )


def _about_rounding(error: float, tolerance: float) -> str:
    text = f"The agents stopped, because rounding does not allow the tolerance {tolerance:g} on this problem. "
    if _MARGIN * error > _LOOSEST_ADVICE:
        return text + "No digit of x is sure. Centre the variables, and drop any that others all but determine."
    return text + f"Their answer is good to about {error:.0e}: raise run.tolerance to {_MARGIN * error:.0e}."


def _unverified(root: Ending, names: str) -> str:
    return (
        "The solver came to rest, but its answer failed the verification: the optimality conditions do not hold there "
        f"to the tolerance{_phrase(', in', names)}. Start from another algorithm.x0, nearer to the answer, and "
        "keep the bounds clear of the edge of any cost's domain."
    )


def _about_data(verdict: Verdict, names: str, family: "DataFamily") -> str:
    if family.gamma > 0 and verdict == "separable":
        return "There is no minimiser: the agents that remain have no row of some class. Keep one that has."
    if family.gamma > 0:
        which = f"the columns {names} are" if names else "some columns are"
        return (
            f"The penalty ensures a minimiser, but rounding hides it: for the rows that count, {which} "
            "all but collinear, and so large that the penalty does not tell them apart. "
            "Raise cost.gamma, or give them in larger units."
        )
    if verdict == "collinear":
        return (
            f"There is no unique minimiser: with gamma = 0, the columns {names} are collinear or constant, to within "
            "rounding. Drop such a column, or set cost.gamma above 0."
        )
    if verdict == "separable":
        return (
            f"There is no minimiser: {family.endless_fit}, by {names}. With gamma = 0 the cost falls for ever. "
            "Set cost.gamma above 0, drop such a column, or merge such a level with another."
        )
    return (
        "The agents could not confirm a unique minimiser. Where they stopped, the cost no longer falls, and its "
        "curvature "
        f"vanishes or does not settle{_phrase(' along', names)}. Set cost.gamma above 0."
    )
