"""The warnings about the sites' data that only the run itself could show."""

from collections.abc import Sequence

from nrc.common.text import counted
from nrc_agent.common.errors import quoted
from nrc_protocol.control import Ending, Schema


def about_data(endings: Sequence[Ending], names: Sequence[str], schema: Schema) -> list[str]:
    warnings = []
    for ending in endings:
        if ending.tally and ending.tally.dropped > schema.dropped and schema.rows is None:  # no site has told its own
            warnings.append(
                f"dropped {counted(round(ending.tally.dropped), 'row')} with missing values, at all sites together"
            )
        warnings += ending.warnings
        if ending.own_fit and ending.own_fit.obstacle:
            warnings.append(
                f"agent {quoted(names[ending.agent])} cannot be fitted alone, because {ending.own_fit.obstacle}. "
                "It is left out of the sites' own estimates, and is still in the pooled fit"
            )
    if not any(ending.flags for ending in endings):
        return warnings
    from nrc_stats.datasets.site_checks import warnings_of

    return warnings + warnings_of({f"agent {quoted(names[ending.agent])}": ending.flags for ending in endings})
