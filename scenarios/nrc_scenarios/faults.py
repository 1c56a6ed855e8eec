"""From a scenario's [faults] to what each agent injects."""

from nrc_agent.common.errors import InputError, quoted, suggest
from nrc_agent.spec import AgentFaults, LinkRates
from nrc_scenarios.graphs.graph import Graph
from nrc_scenarios.schema import Faults, LinkFaults

_ROUNDING = 1e-12  # relative, so that a burst of exactly the least length passes


def _check_burst(rates: LinkRates) -> None:
    """At least one message arrives between two runs of losses."""
    if not rates.burst or rates.loss >= 1:
        return
    least = rates.loss / (1 - rates.loss)
    if rates.burst < least * (1 - _ROUNDING):
        raise InputError(
            f"faults.burst is {rates.burst:g}, but with a loss of {rates.loss:g} the runs of losses have a mean length "
            f"of at least {least:g}. Raise it."
        )


def agent_faults(faults: Faults, graph: Graph, used: Graph, notes: list[str]) -> list[AgentFaults]:
    """`used` has those of the graph's links that the method opens."""
    index = {name: place for place, name in enumerate(graph.names)}

    def find(key: str, name: object) -> int:
        if str(name) not in index:
            raise InputError(f"faults.{key}: there is no agent {quoted(name)}. {suggest(str(name), graph.names)}")
        return index[str(name)]

    keys = set(LinkFaults.model_fields)
    plans = [AgentFaults(noise=faults.noise, bits=faults.bits or 0) for _ in graph.names]
    everywhere = faults.model_dump(include=keys)
    links = {}
    if everywhere != LinkFaults().model_dump():
        links = {(a, b): everywhere for a, receivers in enumerate(used.out_neighbours) for b in receivers}
    for link in faults.link:
        a, b = (find("link", name) for name in link.between)
        pairs = [(one, other) for one, other in ((a, b), (b, a)) if other in graph.out_neighbours[one]]
        if not pairs:
            raise InputError(
                f"faults.link: agents {quoted(graph.names[a])} and {quoted(graph.names[b])} have no link. Name one."
            )
        if a not in used.out_neighbours[b] and b not in used.out_neighbours[a]:
            ends = f"{quoted(graph.names[a])} and {quoted(graph.names[b])}"
            notes.append(
                f"warning: faults.link between {ends} has no effect, because the method does not use that link"
            )
            continue
        links |= dict.fromkeys(pairs, everywhere | link.model_dump(include=keys & link.model_fields_set))
    for (a, b), rates in links.items():
        plans[a].links[b] = LinkRates(**rates)
        _check_burst(plans[a].links[b])
    bursty = [rates for rates in links.values() if rates["burst"]]
    if bursty and not any(rates["loss"] for rates in bursty):
        notes.append("warning: faults.burst has no effect without loss")
    for name, round_ in faults.crash:
        if not isinstance(round_, int) or round_ < 1:
            raise InputError(f"faults.crash has the round {quoted(round_)}. Write [agent, round], with rounds from 1.")
        plans[find("crash", name)].crash.append(round_)
    for slow_agent, seconds in faults.slow:
        if isinstance(seconds, str) or not 0 <= seconds <= 1e7:
            raise InputError(f"faults.slow has the time {quoted(seconds)}. Write [agent, seconds a round].")
        plans[find("slow", slow_agent)].slow = float(seconds)
    return plans
