"""Where an agent runs: its addresses, its keys and its folder."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Keys:
    """CURVE keys in Z85. `peers` maps a neighbour's index, as text, to its public key."""

    secret: str = field(repr=False)
    public: str
    coordinator: str
    peers: dict[str, str]


@dataclass(frozen=True)
class Site:
    listen: str
    coordinator: str
    state: str  # the folder for checkpoints
    advertise: str = ""  # by default, the address that it listens on
    keys: Keys | None = None
    standalone: bool = False  # started by its own site, rather than by a local coordinator
    gauge: str = ""  # a file in which it keeps its round, for a local coordinator to read after a crash
    trace: int = 0  # 1 records messages, and 2 their values too
