"""Keys that are valid, but have no effect beside the scenario's others."""

from collections.abc import Iterator

from nrc_agent.methods.base import Method, TaskMethod
from nrc_agent.methods.tree import Tree
from nrc_scenarios.cost_settings import CostSettings
from nrc_scenarios.kinds import is_model
from nrc_scenarios.schema import VALUE_FAULTS, Run, Settings


def idle_keys(settings: Settings, cost: CostSettings, method: Method) -> Iterator[str]:
    """A key at its default is not named, because a resolved scenario spells all of those out."""
    topology = settings.topology
    faults = settings.faults
    for key in cost.unused:
        yield f"cost.{key} has no effect on a {cost.kind} cost"
    has_constraints = settings.constraints.model_dump(exclude_defaults=True)
    if is_model(cost.family) and (has_constraints or not isinstance(method, TaskMethod)):
        for key in cost.family.keys_for_errors:
            yield f"cost.{key} gives no standard errors {'with constraints' if has_constraints else 'with this method'}"
    if cost.table and cost.table.private and cost.table.split != "random":
        yield "cost.split has no effect, because each agent has its own file"
    if cost.table and cost.table.reading.exclude:
        formula = cost.table.formula
        features = cost.table.reading.features
        if formula.rest_at is None if formula else features is not None:
            yield "cost.exclude has no effect where the features are named"
    for key, heeded in (
        ("nodes", topology.kind or topology.edges is not None or topology.sequence),
        ("format", topology.file or topology.sequence),
        ("header", topology.file or topology.positions or topology.sequence),
        ("encoding", topology.file or topology.positions or topology.sequence),
        ("directed", not topology.positions),
    ):
        if getattr(topology, key) is not None and not heeded:
            yield f"topology.{key} has no effect on a graph that is given in this way"
    if settings.run.deadline != Run().deadline and (method.needs.reliable or settings.run.asynchronous):
        yield "run.deadline has no effect where agents wait for every message, or for none"
    if isinstance(method, Tree):
        if isinstance(settings.algorithm.x0, dict):
            yield "algorithm.x0 has a start for each agent, but this method goes on from that of the tree's root alone"
        for key in VALUE_FAULTS:
            if getattr(faults, key):
                yield f"faults.{key} has no effect on a method that sends only exact sums"
    links = (faults, *faults.link)
    if any(link.down_at > 1 for link in links) and not any(link.down_for or link.down_rounds for link in links):
        yield "faults.down_at has no effect without down_for or down_rounds"
