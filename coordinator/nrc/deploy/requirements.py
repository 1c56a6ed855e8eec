"""Which of the package's dependencies an image needs, for its roles and its scenario."""

import re
from collections.abc import Collection, Iterable
from importlib import metadata
from pathlib import Path

from nrc_agent.costs.share import Function, PrivateTable, Rows
from nrc_agent.methods.base import is_masked
from nrc_agent.spec import Spec
from nrc_scenarios.kinds import is_model
from nrc_scenarios.plan import Plan
from nrc_stats.tables.formats import FORMATS, format_of
from nrc_stats.tables.reading import Reading

_ANY_ROLE = {"click", "msgpack", "msgspec", "numpy", "pydantic", "pyzmq", "threadpoolctl"}
_FOR_CONSTRAINTS = {"daqp", "qdldl", "scipy"}
_EXTRA_BY_IMPORT = {b"autograd": "autodiff", b"cvxpy": "cvxpy"}


def _declared() -> Iterable[tuple[str, str, str]]:
    """Yields each dependency's name, its requirement, and the extra that has it, which is empty for most."""
    for line in metadata.requires("newton-consensus") or ():
        requirement, _, extra = line.partition("; extra == ")
        if "extra ==" not in requirement:  # Those with a further condition are tools for development.
            yield re.split(r"[^\w-]", requirement)[0].lower(), requirement, extra.strip("'\"")


def _in_extras(extras: Collection[str]) -> set[str]:
    return {name for name, _, extra in _declared() if extra in extras}


def requirement_lines(packages: Collection[str]) -> list[str]:
    """Returns the lines of requirements.txt, with the versions that this release declares."""
    return list({name: requirement for name, requirement, _ in _declared() if name in packages}.values())


def for_users_code(files: Iterable[Path]) -> set[str]:
    """The user's code may import anything that a plain install has, and the extras whose library it names."""
    code = b"".join(file.read_bytes() for file in files)
    return _in_extras(["", *(extra for name, extra in _EXTRA_BY_IMPORT.items() if name in code)])


def _for_table(path: Path, reading: Reading) -> set[str]:
    """SciPy is for splines and sparse tables, which only the file's own agent knows of."""
    return {"scipy", *FORMATS[format_of(path, reading)].packages}


def for_agent(plan: Plan, spec: Spec, bundle: Path) -> set[str]:
    holding = spec.cost.holding
    family = plan.cost.family
    packages = _ANY_ROLE | _in_extras(family.extras)
    if isinstance(holding, Function) or ":" in spec.method.name:
        packages |= for_users_code(bundle.glob("*.py"))
    if isinstance(holding, PrivateTable):
        packages |= _for_table(Path(holding.file), holding.reading)
    if isinstance(holding, Rows) and holding.sparse is not None:
        packages.add("scipy")
    if spec.constraints.exist or family.is_conic:
        packages |= _FOR_CONSTRAINTS
    if is_masked(plan.method):
        packages.add("cryptography")
    return packages


def for_coordinator(plan: Plan) -> set[str]:
    """It draws its live view with rich, and works out a fit's p-values with SciPy."""
    return _ANY_ROLE | ({"rich", "scipy"} if is_model(plan.cost.family) else {"rich"})


def for_standing_site(path: Path, reading: Reading) -> set[str]:
    """It may be asked for any model, so it parses formulas, takes constraints and masks its sums."""
    return _ANY_ROLE | _FOR_CONSTRAINTS | {"cryptography", "formulaic"} | _for_table(path, reading)
