"""Sites on this machine, for one request: a process for each file, with keys that are made for it."""

import os
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager

from nrc.common.keypairs import key_pair
from nrc.core.collecting.health import cause_of_death
from nrc.core.local import LOOPBACK, check_count, uses_ipc
from nrc.core.spawning.launcher import Launcher
from nrc.results.result import RunFailed
from nrc.sites.listener import Listener
from nrc.sites.sites import Sites, SitesInProcess
from nrc_agent.aggregation.secure.keyring import keyrings
from nrc_agent.common.errors import quoted
from nrc_agent.common.storage import dumps
from nrc_agent.process.site import Keys, ProgramLaunch
from nrc_scenarios.pickling import pickled
from nrc_stats.site.local_host import LocalHost, LocalSite
from nrc_stats.site.responder import Responder

_LONGEST_WAIT = 3_600.0  # a site's death is seen at once, so this is only for one that hangs


@contextmanager
def local_sites(hosts: Sequence[LocalHost], launcher: Launcher | None) -> Iterator[Sites]:
    """Without a launcher they are all in this process."""
    names = [host.table.site for host in hosts]
    rings = keyrings(os.urandom(32), len(hosts))
    if launcher is None:
        yield SitesInProcess(names, [Responder(host, rings[at], at, len(hosts)) for at, host in enumerate(hosts)])
        return
    check_count(len(hosts))
    launcher.load("site")
    own = key_pair()
    pairs = {name: key_pair() for name in names}
    address = f"ipc://{launcher.folder}/analyst" if uses_ipc(None, launcher) else LOOPBACK
    public = {name: pair.public for name, pair in pairs.items()}
    with closing(Listener(address, own.secret, public, _LONGEST_WAIT)) as listener:
        for place, (host, pair) in enumerate(zip(hosts, pairs.values(), strict=True)):
            keys = Keys(pair.secret, pair.public, own.public, {})
            site = LocalSite(host, listener.address, keys, rings[place], place, len(hosts))
            launcher.launch_file(place).write_bytes(dumps(ProgramLaunch(pickled(site, "a site"), len(hosts))))
            launcher.start(place)
        listener.while_waiting = lambda _: _check_alive(launcher, names)
        yield listener


def _check_alive(launcher: Launcher, names: Sequence[str]) -> None:
    for event in (event for event in launcher.events() if event.code is not None):
        cause = cause_of_death(event.code) if event.pid else os.strerror(event.code or 0)
        raise RunFailed(f"the process of site {quoted(names[event.agent])} has ended: {cause}. Try again.")
    if launcher.broken:
        raise RunFailed("the process that forks the sites has died. Try again.")
