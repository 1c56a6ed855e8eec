"""A scenario, checked and resolved into one specification for each agent."""

import hashlib
import json
from dataclasses import asdict, dataclass, replace
from typing import Any

from threadpoolctl import threadpool_limits

from nrc_agent.data.dataset import Schema
from nrc_agent.errors import InputError
from nrc_agent.methods import make_method
from nrc_agent.methods.base import Method
from nrc_agent.solver import check_dimension
from nrc_agent.spec import GraphFacts, Spec
from nrc_agent.usercode import source_file
from nrc_scenarios.faults import agent_faults
from nrc_scenarios.graphs import build_graph
from nrc_scenarios.graphs.graph import Graph
from nrc_scenarios.mixing import graph_facts
from nrc_scenarios.scenario import NAMED_WEIGHTS, Scenario
from nrc_scenarios.schema import FORMAT, Settings
from nrc_scenarios.shares import KEYS_OF, Shares, share_out
from nrc_scenarios.weights import link_weights, metropolis

_PACING = ("timeout", "round_timeout", "start_timeout", "deadline", "log_every", "checkpoint_every", "restarts")


@dataclass
class Plan:
    name: str
    settings: Settings
    resolved: dict[str, Any]  # the tables of a scenario that repeats this one from any folder
    graph: Graph
    method: Method
    specs: list[Spec]
    schema: Schema | None
    notes: dict[str, list[str]]  # what was read and guessed, for "graph" and "data"

    @property
    def facts(self) -> GraphFacts:
        return self.specs[0].facts

    @property
    def warnings(self) -> list[str]:
        notes = (note for group in self.notes.values() for note in group)
        return [note.removeprefix("warning: ") for note in notes if note.startswith("warning: ")]


def make_plan(scenario: Scenario, shares: Shares | None = None) -> Plan:
    """`shares` stands in for [cost] where the costs are Python objects."""
    try:
        with threadpool_limits(1):  # the same bits on any number of cores
            return _make_plan(scenario, shares)
    except InputError as error:
        raise InputError(f"{scenario.origin}: {error}") from None


def _make_plan(scenario: Scenario, shares: Shares | None) -> Plan:
    settings = scenario.settings()
    algorithm, topology, notes = settings.algorithm, settings.topology, list[str]()
    choice = {"name": algorithm.name, "folder": str(scenario.folder), "parameters": algorithm.model_extra or {}}
    method = make_method(choice)
    graph = build_graph(scenario, topology, settings.seed, notes)
    if graph.directed and not method.lossy:
        raise InputError(
            f"the graph is directed, and {algorithm.name} needs links that work both ways. "
            'Set name = "robust" in [algorithm], or directed = false in [topology].'
        )
    both_ways = Graph.from_indices(graph.names, graph.links) if graph.directed else graph
    if method.lossy and topology.weights != "metropolis":
        notes.append(f"warning: {algorithm.name} shares equally among its receivers, so topology.weights has no effect")
    weights = metropolis(both_ways) if method.lossy else link_weights(scenario, topology.weights, graph, notes)
    facts, rounds = graph_facts(both_ways, weights)
    if graph.directed:
        facts = replace(facts, diameter=graph.diameter)
        rounds = max(rounds, 20 * graph.diameter**2)
    rounds = settings.run.rounds or rounds
    shares = shares or share_out(scenario, settings, graph.names)
    faults = agent_faults(settings.faults, graph, method.lossy)
    resolved = _resolve(scenario, settings, method, rounds)
    fingerprint = _fingerprint(resolved, graph, weights.tolist())
    weight_of = dict(zip(both_ways.links, weights.tolist(), strict=True))
    down, up = graph.trees
    specs = [
        Spec(
            index=index,
            name=name,
            sources=graph.sources[index],
            targets=graph.targets[index],
            peer_names={str(other): graph.names[other] for other in (*graph.sources[index], *graph.targets[index])},
            weights=[weight_of[min(index, other), max(index, other)] for other in graph.sources[index]],
            tree={
                "parent": None if index == graph.centre else down[index][1],
                "children": [other for other in graph.sources[index] if up[other][1] == index],
            },
            facts=facts,
            cost=shares.costs[index],
            method=choice,
            x0=algorithm.x0,
            x0_spread=algorithm.x0_spread,
            seed=settings.seed,
            rounds=rounds,
            tolerance=settings.run.tolerance,
            scenario=fingerprint,
            options={key: getattr(settings.run, key) for key in _PACING},
            faults=faults[index],
        )
        for index, name in enumerate(graph.names)
    ]
    if shares.schema:
        check_dimension(method, specs[0], len(shares.schema["variables"]))
    return Plan(
        scenario.name, settings, resolved, graph, method, specs, shares.schema, {"graph": notes, "data": shares.notes}
    )


def _resolve(scenario: Scenario, settings: Settings, method: Method, rounds: int) -> dict[str, Any]:
    tables: dict[str, Any] = settings.model_dump(exclude_none=True) | {"format": FORMAT}
    tables["faults"] = settings.faults.model_dump(exclude_unset=True)
    tables["cost"] = {k: v for k, v in tables["cost"].items() if k == "kind" or k in KEYS_OF[settings.cost.kind]}
    tables["run"]["rounds"] = rounds
    tables["algorithm"] |= {key: value for key, value in asdict(method).items() if value is not None}
    for table, key in (("topology", "file"), ("topology", "positions"), ("topology", "weights"), ("cost", "data")):
        if isinstance(path := tables[table].get(key), str) and not (key == "weights" and path in NAMED_WEIGHTS):
            tables[table][key] = scenario.portable(path)
    for table, key in (("cost", "function"), ("algorithm", "name")):
        reference = tables[table].get(key, "")
        if ":" in reference and (file := source_file(reference, str(scenario.folder))):
            tables[table][key] = f"{file.resolve().as_posix()}:{reference.rpartition(':')[2]}"
    return tables


def _fingerprint(resolved: dict[str, Any], graph: Graph, weights: list[float]) -> str:
    """Covers what shapes the iterates, and no path or waiting time, which may differ between sites."""
    cost = {
        key: resolved["cost"].get(key) for key in ("kind", "gamma", "beta", "target", "features", "positive", "split")
    }
    algorithm = resolved["algorithm"] | {"name": resolved["algorithm"]["name"].rpartition("/")[2]}
    run = [resolved["run"][key] for key in ("rounds", "tolerance", "log_every")]
    content = [
        resolved["seed"],
        cost,
        algorithm,
        run,
        graph.names,
        graph.links,
        [f"{weight:.9g}" for weight in weights],
    ]
    return hashlib.sha256(json.dumps(content, sort_keys=True, default=str).encode()).hexdigest()[:16]
