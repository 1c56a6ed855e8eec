"""The methods, by name.

A *method* turns an agent's state and cost into a message, and its neighbours' messages into a new state (base.py).
nrc.py, fnrc.py, jc.py and gdc.py are the paper's. guarded.py, tree.py, gossip.py and interior_point.py need no tuning,
and choice.py says which of them is the default. `baselines/` has others to compare against.
"""

from dataclasses import MISSING, fields

from nrc_agent.common.errors import InputError, quoted, suggest
from nrc_agent.common.keys import run_key_for
from nrc_agent.common.usercode import load_object, unpickle
from nrc_agent.methods.base import Method
from nrc_agent.methods.baselines.admm import Admm
from nrc_agent.methods.baselines.dcm import Dcm
from nrc_agent.methods.baselines.dgd import Dgd
from nrc_agent.methods.baselines.dsm import Dsm
from nrc_agent.methods.baselines.dual_subgradient import DualSubgradient
from nrc_agent.methods.baselines.extra import Extra
from nrc_agent.methods.baselines.gradient_tracking import GradientTracking
from nrc_agent.methods.baselines.nids import Nids
from nrc_agent.methods.baselines.pg_extra import PgExtra
from nrc_agent.methods.baselines.push_diging import PushDiging
from nrc_agent.methods.baselines.tracking_admm import TrackingAdmm
from nrc_agent.methods.fnrc import Fnrc
from nrc_agent.methods.gdc import Gdc
from nrc_agent.methods.gossip import Gossip
from nrc_agent.methods.guarded import Guarded
from nrc_agent.methods.interior_point import InteriorPoint
from nrc_agent.methods.jc import Jc
from nrc_agent.methods.nrc import Nrc
from nrc_agent.methods.robust import Robust
from nrc_agent.methods.tree import Tree
from nrc_agent.spec import MethodChoice

# Advice takes the first that can run, so those that need no tuning come first.
METHODS: dict[str, type[Method]] = {
    "guarded": Guarded,
    "tree": Tree,
    "gossip": Gossip,
    "interior-point": InteriorPoint,
    "nrc": Nrc,
    "fnrc": Fnrc,
    "jc": Jc,
    "gdc": Gdc,
    "robust": Robust,
    "admm": Admm,
    "dgd": Dgd,
    "dsm": Dsm,
    "dcm": Dcm,
    "gradient-tracking": GradientTracking,
    "extra": Extra,
    "nids": Nids,
    "pg-extra": PgExtra,
    "push-diging": PushDiging,
    "dual-subgradient": DualSubgradient,
    "tracking-admm": TrackingAdmm,
}
_NUMBER_TYPES = (float, float | None, "float", "float | None")


def method_class(choice: MethodChoice) -> type[Method]:
    """A built-in method, the user's `file.py:Class`, or a class that the user passed."""
    name = choice.name
    if choice.pickled:
        found = unpickle(choice.pickled.data, choice.pickled.import_path, "method")
    elif name in METHODS:
        return METHODS[name]
    elif ":" in name:
        found = load_object(name, choice.folder)
    else:
        raise InputError(f"algorithm.name: there is no method {quoted(name)}. {suggest(name, METHODS)}")
    if not (isinstance(found, type) and issubclass(found, Method)):
        raise InputError(f"algorithm.name: {quoted(name)} is not a subclass of nrc.Method. Derive it from that.")
    if found.__abstractmethods__:
        raise InputError(f"algorithm.name: {quoted(name)} must define {', '.join(sorted(found.__abstractmethods__))}.")
    return found


def make_method(choice: MethodChoice) -> Method:
    """The chosen method, with its parameters checked."""
    name = choice.name
    parameters = dict(choice.parameters)
    kind = method_class(choice)
    known = {field.name: field for field in fields(kind) if field.init}
    for key, value in parameters.items():
        if key not in known:
            raise InputError(_unknown_key(name, key, list(known)))
        if known[key].type in _NUMBER_TYPES:
            if isinstance(value, bool) or not isinstance(value, int | float):
                raise InputError(f"algorithm.{key} is {quoted(value)}, but must be a number. Write it without quotes.")
            parameters[key] = float(value)
    for key, field in known.items():
        # A class that was pickled has its own copy of MISSING, so compare types.
        required = type(field.default) is type(field.default_factory) is type(MISSING)
        if required and key not in parameters:
            raise InputError(f"algorithm.{key} is missing, and {name} has no default for it. Add it.")
    try:
        method = kind(**parameters)
        method.check()
    except ValueError as error:
        raise InputError(f"algorithm.{error}. Change it, or leave it out.") from None
    return method


def _unknown_key(name: str, key: str, known: list[str]) -> str:
    if meant := run_key_for(key):
        return f"algorithm.{key} is not a key of {name}. Use {meant}."
    owners = [other for other, kind in METHODS.items() if key in {field.name for field in fields(kind)}]
    if owners:
        return f"algorithm.{key} is not a key of {name}, but of {', '.join(owners)}. Remove it, or set algorithm.name."
    return f"algorithm.{key} is not a key of {name}. {suggest(key, [*known, 'name', 'x0', 'x0_spread'])}"
