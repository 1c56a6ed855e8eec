"""A scenario as its user wrote it: from a file, a bundled name or Python, with any overrides."""

import copy
import os
import re
from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from nrc_agent.common.errors import InputError, quoted, suggest
from nrc_agent.common.keys import Overrides
from nrc_agent.common.toml_files import read_toml
from nrc_agent.cvxpy.cost import check_cvxpy
from nrc_agent.methods import METHODS
from nrc_agent.methods.base import Method
from nrc_agent.methods.choice import USUAL_METHOD
from nrc_scenarios.callables import holdings_of_costs
from nrc_scenarios.holdings import CALLABLES, Holdings
from nrc_scenarios.method_text import method_table
from nrc_scenarios.networks import in_order, node_names, topology_of
from nrc_scenarios.schema import FORMAT, Settings, validate
from nrc_scenarios.scipy_constraints import Gathered
from nrc_scenarios.starts import starts_on_graph
from nrc_scenarios.uses import uses_on_graph

if TYPE_CHECKING:
    from nrc_scenarios.problems import Split

BUNDLED = Path(__file__).parent / "bundled"
TEMPLATE = Path(__file__).parent / "template.toml"
NAMED_WEIGHTS = ("metropolis", "lazy-metropolis", "optimal")
PASSED_CLASS = "class "  # starts algorithm.name where the user passed the class itself, which is not saved
_GRAPH_SOURCES = ("kind", "file", "edges", "positions", "sequence")
_GRAPH_DETAILS = ("agents", "radius", "probability", "format", "header", "nodes", "encoding")


def bundled_names() -> list[str]:
    return sorted(path.stem for path in BUNDLED.glob("*.toml"))


def plain(value: Any) -> Any:
    """Python's and numpy's containers as TOML would give them."""
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items() if item is not None}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, list | tuple | range):
        return [plain(item) for item in value]
    return os.fspath(value) if isinstance(value, os.PathLike) else value


class Scenario:
    """A problem, a network and a method: the tables of a scenario file, as keyword arguments.

    Args:
        name: What messages and run folders call it.
        folder: Where its relative paths start from.
        **tables: Such as `topology`, `cost` and `seed`. `algorithm["name"]` may be a Method class or instance.

    >>> Scenario(topology={"kind": "ring", "agents": 5}, cost={"kind": "exponential"}).set({"run.rounds": 50}).name
    'scenario'
    """

    def __init__(self, *, name: str = "scenario", folder: str | os.PathLike[str] = ".", **tables: Any) -> None:
        self.name = name
        self.folder = Path(folder).absolute()
        self.tables = plain(tables)
        self.origin = name  # what messages call it
        self._was_masked = False  # before `set` made this copy
        self._holdings: Holdings | None = None  # in place of [cost], where the costs are Python objects

    @classmethod
    def load(cls, source: "str | os.PathLike[str] | Scenario") -> "Scenario":
        """The scenario in the file `source`, or the bundled one of that name.

        >>> Scenario.load("housing").tables["cost"]["kind"]
        'huber'
        """
        if isinstance(source, Scenario):
            return source
        path = Path(source)
        if not os.path.isfile(path) and os.path.isfile(f"{path}.toml") and str(source) not in bundled_names():
            path = Path(f"{path}.toml")
        elif not os.path.isfile(path) and str(source) in bundled_names():
            path = BUNDLED / f"{source}.toml"
        elif not os.path.exists(path) and re.fullmatch(r"[\w-]+", str(source)):
            raise InputError(
                f"{quoted(source)} is no file and no bundled scenario. {suggest(str(source), bundled_names())}"
            )
        scenario = cls(name=path.stem, folder=path.parent)
        scenario.tables = read_toml(path)
        scenario.origin = str(source)
        return scenario

    @classmethod
    def from_costs(
        cls,
        costs: Any,
        graph: Any,
        x0: Any = None,
        *,
        uses: Any = None,
        l1: Any = None,
        bounds: Any = None,
        constraints: Any = None,
        method: Any = None,
        rounds: int | None = None,
        tolerance: float | None = None,
        **parameters: Any,
    ) -> "Scenario":
        """What `nrc.minimize` takes, as a scenario for `run`, `compare`, `sweep` and `nrc.testing`.

        >>> import networkx, nrc
        >>> costs = [lambda x, a=a: ((x[0] - a) ** 2, 2 * (x - a), 2) for a in (1, 2, 6)]
        >>> nrc.compare(Scenario.from_costs(costs, networkx.path_graph(3), x0=0), ["tree"]).trials[0].status
        'reached'
        """
        names = node_names(graph)
        starts, first = starts_on_graph(x0, graph)
        by_name = None if uses is None else uses_on_graph(uses, graph, len(first))
        gathered = Gathered(bounds, constraints, names, first, uses=by_name)
        scenario = cls(
            name="minimize",
            topology=topology_of(graph),
            cost={"kind": "python", "function": CALLABLES, "l1": l1, "uses": by_name},
            constraints=gathered.table,
            algorithm={"x0": starts, **method_table(method, parameters)},
            run={"rounds": rounds, "tolerance": tolerance},
        )
        scenario._holdings = holdings_of_costs(in_order(costs, graph, "cost"), list(names.values()), len(first))
        scenario._holdings.nonlinear = gathered.nonlinear
        return scenario

    @classmethod
    def from_problems(cls, problems: Any, graph: Any, *, coupling: Any = ()) -> "Scenario":
        """What `nrc.solve` takes, as a scenario for `run`, `compare`, `sweep` and `nrc.testing`.

        The problems are compiled now, and no value is written back to them.

        >>> import cvxpy, networkx
        >>> x = cvxpy.Variable(name="x")
        >>> problems = [cvxpy.Problem(cvxpy.Minimize(cvxpy.abs(x - a))) for a in (1, 2, 7)]
        >>> Scenario.from_problems(problems, networkx.path_graph(3)).tables["cost"]["kind"]
        'cvxpy'
        """
        return scenario_of_problems(problems, graph, coupling)[0]

    def set(self, values: Overrides) -> Self:
        """A copy with these "table.key" values. None removes a key.

        A new source of the graph replaces the old one, and a new method drops the old method's parameters.

        >>> Scenario.load("housing").set({"cost.gamma": 0.5}).tables["cost"]["gamma"]
        0.5
        """
        changed = copy.copy(self)
        changed.tables = tables = copy.deepcopy(self.tables)
        topology = tables.get("topology")
        algorithm = tables.get("algorithm")
        for source in _GRAPH_SOURCES:
            if values.get(f"topology.{source}") is not None and isinstance(topology, dict) and source not in topology:
                tables["topology"] = {k: v for k, v in topology.items() if k not in _GRAPH_SOURCES + _GRAPH_DETAILS}
        changed._was_masked = self._was_masked or (isinstance(algorithm, dict) and algorithm.get("masked") is True)
        new_method = values.get("algorithm.name")
        if isinstance(algorithm, dict) and new_method not in (None, algorithm.get("name", USUAL_METHOD)):
            keep = ("x0", "x0_spread", *_parameters_of(new_method))
            tables["algorithm"] = {key: value for key, value in algorithm.items() if key in keep}
        for dotted, value in values.items():
            *parents, key = dotted.split(".")
            table = tables
            for parent in parents:
                if not isinstance(table.get(parent), dict):
                    table[parent] = {}
                table = table[parent]
            if value is None:
                table.pop(key, None)
            else:
                table[key] = plain(value)
        return changed

    def settings(self) -> Settings:
        if isinstance(version := self.tables.get("format"), int) and version > FORMAT:
            raise InputError(f"format {version} is from a later release; this one reads {FORMAT}. Upgrade.")
        if not (passed := self.passed_method):
            return validate(Settings, self.tables)
        name = PASSED_CLASS + (passed if isinstance(passed, type) else type(passed)).__name__
        return validate(Settings, self.tables | {"algorithm": self.tables["algorithm"] | {"name": name}})

    @property
    def passed_method(self) -> type | Method | None:
        """The class or instance that stands in place of algorithm.name."""
        algorithm = self.tables.get("algorithm")
        name = algorithm.get("name") if isinstance(algorithm, dict) else None
        return name if isinstance(name, type | Method) else None

    def locate(self, written: str) -> Path:
        """The file that a path in this scenario means."""
        if written.startswith("bundled:"):
            return BUNDLED / written.removeprefix("bundled:")
        # In "data\table.csv" TOML has already turned \t into a tab.
        restored = re.sub("[\b\t\n\f\r]", lambda found: "\\" + "btnfr"["\b\t\n\f\r".index(found[0])], written)
        literal, slashed = (self.folder / os.path.expanduser(text) for text in (written, restored.replace("\\", "/")))
        if literal == slashed or os.path.exists(literal):
            return literal
        return slashed if os.path.exists(slashed.parent) else literal

    def portable(self, written: str) -> str:
        """The same path, written so that it holds from any folder."""
        path = self.locate(written)
        return (
            f"bundled:{path.name}"
            if path.parent == BUNDLED
            else Path(os.path.realpath(path.parent), path.name).as_posix()
        )

    def __repr__(self) -> str:
        return f"Scenario(name={self.name!r}, {', '.join(f'{key}={value!r}' for key, value in self.tables.items())})"


def with_holdings(scenario: Scenario, holdings: Holdings) -> Scenario:
    scenario._holdings = holdings
    return scenario


def was_masked(scenario: Scenario) -> bool:
    return scenario._was_masked


def holdings_of(scenario: Scenario) -> Holdings | None:
    return scenario._holdings


def scenario_of_problems(problems: Any, graph: Any, coupling: Any) -> "tuple[Scenario, Split]":
    check_cvxpy()
    from nrc_scenarios.problems import split_problems

    topology = topology_of(graph)
    split = split_problems(in_order(problems, graph, "problem"), topology["nodes"], coupling)
    scenario = Scenario(name="solve", topology=topology, cost={"kind": "cvxpy", "function": CALLABLES})
    return with_holdings(scenario, split.holdings), split


def _parameters_of(method: object) -> list[str]:
    return [field.name for field in fields(METHODS[method])] if isinstance(method, str) and method in METHODS else []
