"""The lines of a run's summary that show how the agents' logged states came together."""

import numpy as np

from nrc.common.text import WIDTH, aligned, entry_name
from nrc.core.log.method_state import sample_states
from nrc.results.result import Result
from nrc_agent.common.arrays import Array

_MOST_FIELDS = 2  # More columns would not fit on a line.


def _span(by_agent: Array) -> str:
    """Returns the range of the field's first entry over the agents."""
    entries = by_agent.reshape(len(by_agent), -1)[:, :1]
    known = entries[np.isfinite(entries)]
    return f"{known.min():.6g} to {known.max():.6g}" if known.size else "-"


def state_summary(result: Result) -> list[str]:
    """Returns a table for the first logged round, ten times that, and so on, and for the end."""
    run = result.scenario["run"]
    fields = run.get("log_state", [])[:_MOST_FIELDS]
    if not (fields and result.folder and result.rounds):
        return []
    rounds = [run["log_every"] * 10**power for power in range(len(str(result.rounds)))]
    earlier = [round_ for round_ in rounds if round_ < result.rounds]
    samples = sample_states(result.folder, fields, earlier, {agent["id"] for agent in result.agents})
    if not samples:
        return []
    dimensions = [max(states[name].ndim for _, states in samples) - 1 for name in fields]
    titles = [f"{entry_name(name, (0,) * axes)} at the agents" for name, axes in zip(fields, dimensions, strict=True)]
    rows = [[f"{round_:,}", *map(_span, states.values())] for round_, states in samples]
    return [f"  {line}" for line in aligned([["round", *titles], *rows], 0, WIDTH)]
