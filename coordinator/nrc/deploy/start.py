"""How a site starts a role from its bundle."""

from dataclasses import dataclass
from pathlib import Path

from msgspec.structs import replace

from nrc.common.addresses import listen_address
from nrc.common.key_files import KEY_FILE, read_secret
from nrc.deploy.bundle_format import Bundle
from nrc_agent.common.errors import InputError
from nrc_agent.process.site import Keys
from nrc_agent.spec import Options


@dataclass
class Start:
    """What a site may say about its own role, beside the bundle."""

    folder: Path
    listen: str | None
    key: Path | None
    state: Path | None
    timeout: float | None
    insecure: bool

    def keys(self, bundle: Bundle, owner: str) -> Keys | None:
        known = bundle.keys
        if (known is None) != self.insecure:
            remedy = "Leave out --insecure" if known else "Pass --insecure to allow plain text"
            keys = "with keys" if known else "without keys"
            raise InputError(f"{self.folder} was deployed {keys}. {remedy}, or deploy again.")
        if known is None:
            return None
        secret = read_secret(self.key or self.folder / KEY_FILE, known.public, owner)
        return Keys(secret, known.public, known.coordinator, known.peers)

    def listen_address(self, known_as: str) -> str:
        return listen_address(known_as, self.listen)

    @property
    def state_folder(self) -> Path:
        return self.state or self.folder / "state"

    def waiting_times(self, options: Options) -> Options:
        return replace(options, start_timeout=self.timeout or options.start_timeout)
