"""Rules of the design that no linter checks."""

import importlib
import inspect
import pkgutil
import re
import subprocess
import sys

from support import ROOT


def source_classes():
    for name in ("nrc", "nrc_scenarios", "nrc_stats", "nrc_agent", "nrc_protocol"):
        for found in pkgutil.walk_packages(importlib.import_module(name).__path__, f"{name}."):
            members = vars(importlib.import_module(found.name)).values()
            yield from (one for one in members if inspect.isclass(one) and one.__module__ == found.name)


def test_no_subclass_overrides_a_private_method():
    overridden = [
        f"{kind.__qualname__}.{name}"
        for kind in source_classes()
        for name, member in vars(kind).items()
        if name.startswith("_") and not name.endswith("_")
        if inspect.isfunction(member) or isinstance(member, property | staticmethod | classmethod)
        if any(name in vars(base) for base in kind.__mro__[1:])
    ]
    assert not overridden


WITHOUT_STATISTICS = """
import sys, networkx, nrc

def loaded():
    return [name for name in sys.modules if name.startswith("nrc_stats")]

def cost(x):
    assert not loaded(), loaded()
    return x @ x, 2 * x, 2

result = nrc.minimize([cost] * 2, networkx.path_graph(2), 1, bounds=[(0.5, 2)], out="run")
assert result.status == "converged" and result.summary() and nrc.load("run").history
assert nrc.run("exponential", set={"topology.agents": 3}).status == "converged"
assert not loaded(), loaded()
"""


def test_a_run_of_python_costs_loads_no_statistics_in_any_process():
    done = subprocess.run([sys.executable, "-c", WITHOUT_STATISTICS], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_the_files_that_the_docs_and_the_source_name_exist():
    sources = [
        path for root in ("agent", "coordinator", "protocol", "scenarios", "stats") for path in (ROOT / root).rglob("*")
    ]
    known = [path.as_posix() for path in (*sources, *(ROOT / "tests").rglob("*.py"))]
    pages = [
        ROOT / "docs/architecture.md",
        ROOT / "docs/development.md",
        *(path for path in sources if path.suffix == ".py"),
    ]
    named = {
        (page.name, name)
        for page in pages
        for name in re.findall(r"\b(?:\w+/)+\w+\.py\b|\bnrc\w*(?:/\w+)+\b(?![./])", page.read_text(encoding="utf-8"))
    }
    assert len(named) > 50
    assert not [(page, name) for page, name in named if not any(path.endswith(f"/{name}") for path in known)]
