"""Which method runs when the user names none, and which is advised when theirs does not do.

This is the one home of that decision. The first line that applies gives the default:

1. `interior-point` for a cost with kinks, and for CVXPY problems.
2. `tree` with masks, which are only for exact sums.
3. `gossip` on a network that changes.
4. `tree` for costs that say which entries they use. Also in a user's program, unless the call may be stopped early.
5. `guarded`, or `tree` once x turns out to have many entries.
"""

from collections.abc import Sequence
from typing import NamedTuple

from msgspec.structs import replace

from nrc_agent.common import limits
from nrc_agent.constraints.records import Constraints
from nrc_agent.costs.family import CoupledFamily, Family
from nrc_agent.methods import METHODS
from nrc_agent.spec import MethodChoice

USUAL_METHOD = "guarded"
METHOD_FOR_CHANGES = "gossip"
# Above this many variables, `guarded` sends some fifty times the bytes of `tree`, and takes no fewer rounds.
_FEW_VARIABLES = 40


class Links(NamedTuple):
    """What a scenario says about its links."""

    directed: bool = False
    down_for_rounds: bool = False  # Some link is out for a number of rounds.
    time_varying: str = ""  # This is the key by which links are absent in some rounds, if there is one.
    comings: str = ""  # This is the key by which agents leave, join or drop out.
    asynchronous: bool = False

    @property
    def changes(self) -> bool:
        return bool(self.time_varying or self.comings or self.asynchronous)


class Situation(NamedTuple):
    """The network and the problem, as far as they decide which methods can run."""

    links: Links
    cost_kind: str
    family: Family
    constraints: Constraints

    @property
    def is_coupled(self) -> bool:
        return isinstance(self.family, CoupledFamily)


def default_method(
    links: Links, *, is_conic: bool, has_masks: bool = False, waits_for_answer: bool = False, has_uses: bool = False
) -> str:
    """Returns the default, before the size of x is known.

    `waits_for_answer` is for a call in a program with no limit on rounds. `tree` sends far fewer messages than
    `guarded`, but it has no estimate until a whole pass is over.
    """
    if is_conic:
        return "interior-point"
    if has_masks:
        return "tree"
    if links.changes:
        return METHOD_FOR_CHANGES
    return "tree" if waits_for_answer or has_uses else USUAL_METHOD


def most_variables_to_average(has_keys_for_averaging: bool) -> int:
    """Returns the size of x above which `tree` replaces `guarded`.

    `tree` mixes nothing and uses few links, so it would ignore a scenario's weights and some of its faults.
    """
    return limits.FULL_HESSIAN_DIMENSION if has_keys_for_averaging else _FEW_VARIABLES


def settled(choice: MethodChoice, n: int) -> MethodChoice:
    """Returns the method for n variables, a number that private files reveal only once they are opened."""
    if choice.by_default and choice.name == USUAL_METHOD and n > choice.tree_above:
        return replace(choice, name="tree")
    return choice


def in_order_of_preference(situation: Situation) -> list[str]:
    """Returns all built-in methods: the default, then those that need no tuning, and then the others."""
    default = default_method(situation.links, is_conic=situation.family.is_conic)
    return list(dict.fromkeys([default, *METHODS]))


def advised(suitable: Sequence[str], n: int) -> str | None:
    """Returns the first of the suitable methods that does for n variables, if any does."""
    fitting = [name for name in suitable if n <= METHODS[name].takes.variables]
    if fitting[:1] == [USUAL_METHOD] and n > _FEW_VARIABLES:
        return "tree"
    return next(iter(fitting), None)
