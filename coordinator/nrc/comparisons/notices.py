"""Decides which of the trials' notices are worth saying about the comparison as a whole."""

from collections.abc import Sequence

from nrc.comparisons.trial import Trial
from nrc_agent.common.errors import listing

_IDLE = " has no effect"


def _idle_key(notice: str) -> str | None:
    """Returns the key that the notice says to be without effect, if it is of that kind."""
    return notice.partition(_IDLE)[0] if _IDLE in notice else None


def common_notices(trials: Sequence[Trial], with_idle_faults: bool) -> list[str]:
    """Returns each notice once. One that is not about all trials names those that it is about.

    A key that some method heeds has an effect on the comparison, so the other methods' notices of it are left out.
    """
    labels_by_notice: dict[str, list[str]] = {}
    for trial in trials:
        own = trial.warnings + trial.idle_faults if with_idle_faults else trial.warnings
        for notice in dict.fromkeys(own):
            labels_by_notice.setdefault(notice, []).append(trial.label)
    idle_everywhere = set.intersection(*({_idle_key(notice) for notice in trial.warnings} for trial in trials))

    notices = []
    for notice, labels in labels_by_notice.items():
        key = _idle_key(notice)
        if len(labels) == len(trials) or (key and key in idle_everywhere):
            notices.append(notice)
        elif not key:
            notices.append(f"{notice} (for {listing(labels)})")
    return notices
