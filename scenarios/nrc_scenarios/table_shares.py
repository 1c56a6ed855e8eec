"""Gives each agent its own file, or its rows of one table."""

import os
from typing import Any

import numpy as np
from msgspec.structs import replace

from nrc_agent.common.errors import InputError, listing, printable, quoted, suggest
from nrc_agent.common.user_text import name_key
from nrc_agent.costs.share import PrivateTable
from nrc_protocol.control import Checks, Schema
from nrc_scenarios.cost_settings import TableSettings
from nrc_scenarios.holdings import Holdings
from nrc_scenarios.scenario import Scenario
from nrc_scenarios.schema import ByColumn, ByDirichlet
from nrc_scenarios.splits import SPLITS, by_dirichlet, by_owner, by_rule
from nrc_stats.datasets.data_checks import DataChecks
from nrc_stats.datasets.dataset import Dataset
from nrc_stats.datasets.site_checks import warnings_of
from nrc_stats.models.checks import checks_of
from nrc_stats.models.columns import agreed_schema, arranged_rows
from nrc_stats.models.family import DataFamily
from nrc_stats.models.own_file import read_table
from nrc_stats.tables.cells import show_label, to_label
from nrc_stats.tables.reading import Column


def deal_table(
    scenario: Scenario, table: TableSettings, family: DataFamily, names: list[str], random: np.random.Generator
) -> Holdings:
    if table.private:
        files = _private_files(scenario, table.data, names)
        return Holdings([PrivateTable(file, table.reading, table.formula) for file in files], None)
    return _deal_rows(scenario, table, family, names, random)


def _group_column(split: str | ByColumn | ByDirichlet) -> Column | None:
    if isinstance(split, ByColumn):
        return split.column
    if isinstance(split, ByDirichlet) or split in SPLITS:
        return None
    if (hint := suggest(split, SPLITS)).startswith("Did"):
        raise InputError(f'cost.split cannot be {quoted(split)}. {hint} For a column, write {{ column = "name" }}.')
    return split


def _deal_rows(
    scenario: Scenario, table: TableSettings, family: DataFamily, names: list[str], random: np.random.Generator
) -> Holdings:
    path = scenario.locate(str(table.data))
    group = _group_column(table.split)
    data = read_table(path, table.reading, table.formula, family, group)
    schema = agreed_schema({path.name: data.schema()}, family, drop=False)
    rows = arranged_rows(data, schema, family)
    if not family.events(rows):
        raise InputError(f"{path}: {family.no_events(schema)}, and nothing to fit. Check that column.")
    features = "1 feature" if len(data.names) == 1 else f"{len(data.names)} features"
    notes = [
        f"{len(rows.response):,} rows, {features} ({listing(data.names)}), target {quoted(data.response_name)}",
        *describe_levels(schema),
    ]
    if schema.classes:
        notes.append(f"classes: {family.describe_classes(schema.class_names)}")
    if isinstance(table.split, ByDirichlet):
        parts = by_dirichlet(table.split.dirichlet, rows.response, family.labelled, len(names), random)
        notes.append(f"the agents have from {min(map(len, parts)):,} to {max(map(len, parts)):,} rows")
    elif group is None:
        parts = by_rule(str(table.split), rows.response, len(names), random)
    else:
        parts = _by_group(data, names, notes)
    checks = checks_of(data, rows, schema, family, is_masked=False)
    found = checks.warnings(checks.term()) + ([] if group is None else _site_warnings(checks, parts, names))
    notes += [f"warning: {text}" for text in found]
    guesses = [note for note in data.notes if not note.startswith("warning: ")]  # the schema has the others
    return Holdings([rows.subset(part) for part in parts], replace(schema, checks=Checks()), notes + guesses)


def _site_warnings(pooled: DataChecks, parts: list[Any], names: list[str]) -> list[str]:
    sites = pooled.columns.sites_in_use
    flags = pooled.flags_by_site()
    agents = ((name, part) for name, part in zip(names, parts, strict=True) if len(part))
    return warnings_of({f"agent {quoted(name)}": flags[sites[part[0]]] for name, part in agents})


def describe_levels(schema: Schema) -> list[str]:
    return [
        f"levels of {name}: {listing([show_label(level) for level in levels])}; the first is the reference"
        for name, levels in schema.levels.items()
    ]


def _private_files(scenario: Scenario, data: str | dict[str, str], names: list[str]) -> list[str]:
    if isinstance(data, str):
        return [_private_file(scenario, data, name) for name in names]
    files = {printable(name): path for name, path in data.items()}
    for name in (name for name in files if name not in names):
        raise InputError(f"cost.data: there is no agent {quoted(name)}. {suggest(name, names)}")
    if missing := [name for name in names if name not in files]:
        raise InputError(f"cost.data has no file for the agents {listing(missing)}. Add one for each.")
    return [os.fspath(scenario.locate(files[name])) for name in names]


def _private_file(scenario: Scenario, pattern: str, name: str) -> str:
    if name in ("", ".", "..") or "/" in name or "\\" in name:
        raise InputError(f"cost.data: the agent's name {quoted(name)} cannot be part of a file name. Rename the agent.")
    return os.fspath(scenario.locate(pattern.replace("{agent}", name)))


def _by_group(data: Dataset, names: list[str], notes: list[str]) -> list[Any]:
    """Rows go to the agent that their value names; if no value names one, the values take the agents in order."""
    labels = {text: to_label(text) for text in dict.fromkeys(data.groups)}
    values = list(dict.fromkeys(labels.values()))
    agents = {to_label(name): place for place, name in enumerate(names)}
    if not all(value in agents for value in values) or len(agents) < len(names):
        numeric = not any(isinstance(value, str) for value in values)
        if len(values) != len(names) or (not numeric and any(name_key(str(value)) in agents for value in values)):
            strangers = [show_label(value) for value in values if value not in agents]
            raise InputError(
                f"cost.split: the column has {len(values)} values and the graph {len(names)} agents; no agent is named "
                f"{listing(strangers)}. Name the agents as the column does, or give the graph {len(values)} agents."
            )
        agents = {value: place for place, value in enumerate(sorted(values) if numeric else values)}
        notes.append("sites: " + listing([f"{show_label(value)} is agent {names[at]}" for value, at in agents.items()]))
    if idle := sorted(set(range(len(names))) - {agents[value] for value in values}):
        notes.append(f"warning: cost.split gives no rows to the agents {listing([names[at] for at in idle])}")
    return by_owner(np.array([agents[labels[text]] for text in data.groups]), len(names))
