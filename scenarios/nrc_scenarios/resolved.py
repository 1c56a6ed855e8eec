"""A scenario with every default filled in, and its fingerprint."""

import hashlib
import json
from dataclasses import fields

from nrc_agent.common.keys import Tables
from nrc_agent.common.usercode import source_file
from nrc_agent.methods.base import Method
from nrc_scenarios.constraints import stored, without_private
from nrc_scenarios.cost_settings import CostSettings
from nrc_scenarios.graphs.graph import Graph
from nrc_scenarios.scenario import NAMED_WEIGHTS, Scenario, plain
from nrc_scenarios.schema import FORMAT, VALUE_FAULTS, Settings

# Stored runs hold the fingerprint, so these always count, and any other key only where it is not the default.
_ALWAYS_COUNTED = ("kind", "gamma", "beta", "target", "features", "positive", "split")
_COUNTED_IF_GIVEN = ("formula", "exclude", "levels", "reference", "categorical", "where")
_NEVER_COUNTED = ("dimension",)  # the agreed columns cover it


def resolve(
    scenario: Scenario, settings: Settings, cost: CostSettings, name: str, method: Method, rounds: int
) -> Tables:
    """The tables of a scenario that repeats this one from any folder."""
    tables: Tables = settings.model_dump(exclude_none=True) | {"format": FORMAT, "cost": cost.resolved()}
    tables["faults"] = settings.faults.model_dump(exclude_unset=True)
    del tables["constraints"], tables["dynamics"]
    if dynamics := settings.dynamics.model_dump(exclude_defaults=True):
        tables["dynamics"] = dynamics
    if sequence := settings.topology.sequence:
        tables["topology"]["sequence"] = [scenario.portable(one) if isinstance(one, str) else one for one in sequence]
    if constraints := settings.constraints.model_dump(exclude_defaults=True):
        tables["constraints"] = stored(constraints)
    tables["run"]["rounds"] = rounds
    tables["algorithm"]["name"] = name
    tables["algorithm"] |= plain({key.name: getattr(method, key.name) for key in fields(method) if key.init})
    for table, key in (("topology", "file"), ("topology", "positions"), ("topology", "weights"), ("cost", "data")):
        if isinstance(path := tables[table].get(key), str) and not (key == "weights" and path in NAMED_WEIGHTS):
            tables[table][key] = scenario.portable(path)
    if isinstance(files := tables["cost"].get("data"), dict):
        tables["cost"]["data"] = {agent: scenario.portable(path) for agent, path in files.items()}
    for table, key in (("cost", "function"), ("algorithm", "name")):
        reference = tables[table].get(key, "")
        if ":" in reference and (file := source_file(reference, str(scenario.folder))):
            tables[table][key] = f"{file.resolve().as_posix()}:{reference.rpartition(':')[2]}"
    return tables


def value_faults(resolved: Tables) -> dict[str, float]:
    """Those that the scenario has."""
    faults = resolved.get("faults", {})
    return {key: faults[key] for key in VALUE_FAULTS if faults.get(key)}


def fingerprint(resolved: Tables, cost: CostSettings, graph: Graph, weights: list[float]) -> str:
    """Covers what shapes the iterates, and no path or waiting time, which may differ between sites."""
    family = cost.family
    left_out = (*cost.family.private_keys, *_NEVER_COUNTED)
    changed = [key.name for key in fields(family) if getattr(family, key.name) != key.default]
    changed += [key for key in _COUNTED_IF_GIVEN if key in resolved["cost"]]
    content = [
        resolved["seed"],
        {key: resolved["cost"].get(key) for key in (*_ALWAYS_COUNTED, *changed) if key not in left_out},
        resolved["algorithm"] | {"name": resolved["algorithm"]["name"].rpartition("/")[2]},
        [resolved["run"][key] for key in ("rounds", "tolerance", "log_every")],
        graph.names,
        graph.links,
        [f"{weight:.9g}" for weight in weights],
    ]
    content += [without_private(resolved)["constraints"]] if "constraints" in resolved else []
    changes = [resolved.get("dynamics"), [sorted(turn) for turn in graph.sequence], resolved["run"]["asynchronous"]]
    if any(changes):
        content.append(changes)
    if impairments := value_faults(resolved):
        content.append(impairments)
    if logged_fields := resolved["run"].get("log_state"):
        content.append({"log_state": logged_fields})
    return hashlib.sha256(json.dumps(content, sort_keys=True, default=str).encode()).hexdigest()[:16]
