"""The part of a run's report that plots the logged fields of the method's state."""

from itertools import islice
from pathlib import Path

import numpy as np

from nrc.common.text import entry_name
from nrc.reports.figures import panels, plain, trajectories, whole_rounds
from nrc.reports.page import Page
from nrc.results.history import History
from nrc_agent.common.arrays import Array

_DRAWN_FIELDS = 8
_DRAWN_ENTRIES = 4
_DRAWN_AGENTS = 30


def _drawn_entries(values: Array) -> list[tuple[int, ...]]:
    """Returns the first entries of a field. Of a symmetric matrix they are from the upper triangle."""
    shape = values.shape[2:]
    is_square = len(shape) == 2 and shape[0] == shape[1]
    is_symmetric = is_square and np.array_equal(values, values.swapaxes(2, 3), equal_nan=True)
    entries = (index for index in np.ndindex(shape) if not is_symmetric or index[0] <= index[1])
    return list(islice(entries, _DRAWN_ENTRIES))


def add_states(page: Page, history: History, time: Array, time_label: str, figures: Path | None) -> None:
    if not history.state:
        return
    page.heading("The method's state")
    if len(history.state) > _DRAWN_FIELDS:
        page.paragraph(f"The first {_DRAWN_FIELDS} of the {len(history.state)} logged fields are drawn.")
    for number, (name, values) in enumerate(islice(history.state.items(), _DRAWN_FIELDS), 1):
        if not np.isfinite(values).any():
            page.paragraph(f"{name} never had a finite value.")
            continue
        entries = _drawn_entries(values)
        figure, many = panels(len(entries), height=2.6)
        for axes, index in zip(many, entries, strict=True):
            by_agent = np.moveaxis(values, (0, 1), (-2, -1))[index]
            trajectories(axes, time, by_agent, agents=_DRAWN_AGENTS)
            axes.set(xlabel=time_label, ylabel=plain(entry_name(name[:30], index)))
            if time_label == "round":
                whole_rounds(axes)
        caption = f"{name}, with a line for each agent, up to {_DRAWN_AGENTS}."
        if len(entries) < values[0, 0].size:
            caption += f" These are {len(entries)} of its {values[0, 0].size:,} entries."
        page.figure(figure, caption, figures and figures / f"state-{number}")
