"""Where an agent runs: its addresses, its keys and its folder."""

from msgspec import Struct

from nrc_agent.aggregation.secure.keyring import Keyring
from nrc_agent.costs.share import Pickled
from nrc_agent.spec import Spec


class Keys(Struct, frozen=True):
    """CURVE keys in Z85. `peers` maps a neighbour's index, as text, to its public key."""

    secret: str
    public: str
    coordinator: str
    peers: dict[str, str]

    def __repr__(self) -> str:
        return f"Keys(public={self.public!r})"  # never the secret


class Site(Struct, frozen=True):
    listen: str
    coordinator: str
    state: str  # the folder for checkpoints
    advertise: str = ""  # by default, the address that it listens on. A port of * stands for the one that it got
    keys: Keys | None = None
    standalone: bool = False  # started by its own site, rather than by a local coordinator
    gauge: str = ""  # a file in which it keeps its round, for a local coordinator to read after a crash
    keyring: Keyring | None = None  # for masks
    data_key: bytes = b""  # for the digest of its data, from a local coordinator. A site uses a secret of its own
    trace: int = 0  # 1 records messages, and 2 their values too


class Launch(Struct, frozen=True, tag="agent"):
    """What a local agent starts from."""

    spec: Spec
    site: Site


class ProgramLaunch(Struct, frozen=True, tag="program"):
    """What a user's program starts from. `main` is given a function that says whether its launcher has gone."""

    main: Pickled
    agents: int
    is_users_code: bool = False  # Its process then ends as a script does, which takes a moment.
