"""study.toml: the analyst's address, and everyone's public key. The analyst and each site have a copy of their own."""

import hashlib
import json
from dataclasses import dataclass
from pathlib import Path

from zmq.utils import z85

from nrc.common.addresses import tcp_address
from nrc.common.key_files import is_key
from nrc_agent.aggregation.secure.keyring import Keyring, partners_of
from nrc_agent.common import limits
from nrc_agent.common.checking import Section
from nrc_agent.common.errors import InputError, listing, printable, quoted
from nrc_agent.common.toml_files import read_own_file

FORMAT = 1


class _Analyst(Section):
    address: str
    key: str


class _Content(Section):
    format: int = FORMAT
    analyst: _Analyst
    sites: dict[str, str]


@dataclass(frozen=True)
class StudyFile:
    path: Path
    address: str
    analyst_key: str
    site_keys: dict[str, str]  # in the order of their names, which is the same in every copy

    @property
    def digest(self) -> str:
        """Of what all copies must share. That is not the address: a site may know the analyst by another."""
        return hashlib.sha256(json.dumps([self.analyst_key, self.site_keys]).encode()).hexdigest()

    def keyring(self, site: str, secret: str) -> Keyring:
        keys = list(self.site_keys.values())
        partners = partners_of(list(self.site_keys).index(site), len(keys))
        return Keyring(z85.decode(secret.encode()), {other: z85.decode(keys[other].encode()) for other in partners})


def read_study_file(path: Path) -> StudyFile:
    content = read_own_file(path, _Content, FORMAT)
    try:
        _check_keys(content)
        address = tcp_address(content.analyst.address)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return StudyFile(path, address, content.analyst.key, dict(sorted(content.sites.items())))


def _check_keys(content: _Content) -> None:
    if not 0 < len(content.sites) <= limits.PROCESSES:
        raise InputError(
            f"[sites] has {len(content.sites):,} entries. List from 1 to {limits.PROCESSES:,}, as name = key."
        )
    for name in (name for name in content.sites if name != printable(name).strip() or not name):
        raise InputError(
            f"[sites] has the name {quoted(name)}. Use one that can be printed, with no space at its ends."
        )
    keys = {"analyst.key": content.analyst.key} | {f"sites.{name}": key for name, key in content.sites.items()}
    for place, key in keys.items():
        if not is_key(key):
            raise InputError(f"{place} is no public key. Paste the 40 characters that `nrc keygen` printed, in quotes.")
        if len(same := [other for other in keys if keys[other] == key]) > 1:
            raise InputError(f"{listing(same)} are the same key. Let each make its own, with `nrc keygen`.")
