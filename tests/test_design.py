"""Rules of the design that no linter checks."""

import importlib
import inspect
import pkgutil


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
