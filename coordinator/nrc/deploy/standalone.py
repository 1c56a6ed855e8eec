"""`nrc agent` and `nrc coordinator`: one role each, started by its own site from its bundle."""

import contextlib
import os
import re
import signal
import socket
import time
from pathlib import Path
from typing import NoReturn

from msgspec.structs import replace
from zmq.utils import z85

from nrc.common.addresses import tcp_address
from nrc.common.interrupts import Interrupts
from nrc.core.collecting.hub import Hub
from nrc.core.collecting.roster import Roster
from nrc.core.log.brief import Brief
from nrc.core.log.folders import lock_folder, make_folder
from nrc.core.log.record import UNFINISHED, read_record
from nrc.core.log.runlog import RUN_FILES, RunLog
from nrc.core.log.watching import Observer
from nrc.core.supervisor import Supervisor
from nrc.deploy.bundle_format import AgentBundle, CoordinatorBundle, read_bundle
from nrc.deploy.bundles import unpack_spec
from nrc.deploy.placement import role_names
from nrc.deploy.start import Start
from nrc.jobs.logs import finish, open_log, refusal
from nrc.results.result import Result, exit_code
from nrc_agent.aggregation.secure.keyring import Keyring, partners_of
from nrc_agent.common.errors import AgentError, InputError, quoted
from nrc_agent.common.storage import write_whole
from nrc_agent.process.main import AgentProcess
from nrc_agent.process.site import Site
from nrc_agent.process.wiring import host_and_port, is_loopback, raise_file_limit, why_unreachable
from nrc_scenarios.kinds import open_share

_RANKS = ("OMPI_COMM_WORLD_RANK", "PMIX_RANK", "PMI_RANK", "SLURM_PROCID")
_SIZES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")


def folder_of_rank(deployment: Path) -> Path:
    """The bundle of the agent whose place in the scenario's order is this process's rank."""
    ranks = [os.environ[name] for name in _RANKS if re.fullmatch(r"\d+", os.environ.get(name, ""))]
    if not ranks:
        raise InputError(f"--rank found none of {', '.join(_RANKS)}. Start the agents with mpiexec or srun.")
    names = read_bundle(deployment / "coordinator", CoordinatorBundle).brief.names
    size = next((os.environ[name] for name in _SIZES if name in os.environ), str(len(names)))
    if size != str(len(names)) or int(ranks[0]) >= len(names):
        raise InputError(
            f"{deployment} has {len(names)} agents, but this is rank {ranks[0]} of {size}. Use -n {len(names)}."
        )
    return deployment / role_names(names)[int(ranks[0])]


def _batch_addresses(hub: str) -> tuple[str, str]:
    """For an agent with no fixed address: where to listen, and what to advertise if that differs.

    It takes the interface that leads to the coordinator. Connecting a datagram socket sends nothing.
    """
    host, port = host_and_port(hub)
    try:
        family, *_, place = socket.getaddrinfo(
            host, port, socket.AF_INET6 if ":" in host else socket.AF_INET, socket.SOCK_DGRAM
        )[0]
        with socket.socket(family, socket.SOCK_DGRAM) as probe:
            probe.connect(place)
            own = probe.getsockname()[0]
    except OSError:
        raise AgentError(f"the coordinator at {hub} is out of reach. {why_unreachable(hub)}") from None
    listen = tcp_address(f"[{own}]" if ":" in own else own, "*")
    if is_loopback(listen) and not is_loopback(hub):
        # Debian maps a machine's own name to 127.0.1.1. Other machines know it better by that name.
        return "tcp://0.0.0.0:*", tcp_address(host, "*")
    return listen, ""


def run_agent(
    start: Start, coordinator: str | None, advertise: str | None, data: Path | None, supervised: bool
) -> NoReturn:
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: os._exit(130))  # its checkpoint is always whole
    bundle = read_bundle(start.folder, AgentBundle)
    spec = unpack_spec(bundle.spec, start.folder, data)
    spec, title = replace(spec, options=start.waiting_times(spec.options)), f"agent {quoted(spec.name)}"
    hub = tcp_address(coordinator, host_and_port(bundle.coordinator)[1]) if coordinator else bundle.coordinator
    known_as = bundle.address
    if advertise:
        known_as = tcp_address(advertise, host_and_port(start.listen or "")[1] or host_and_port(known_as)[1] or "*")
    if is_loopback(known_as) and not is_loopback(hub):
        raise InputError(
            f"{title} would advertise the loopback address {known_as}, but the coordinator is on another host, "
            f"at {hub}. "
            "Give --advertise an address that the other hosts can reach."
        )
    if known_as:
        listen = start.listen_address(known_as)
    else:
        listen, known_as = (tcp_address(start.listen, "*"), "") if start.listen else _batch_addresses(hub)
    keys = start.keys(bundle, title)
    keyring = None
    if keys and bundle.keys:
        partners = {int(other): z85.decode(key.encode()) for other, key in bundle.keys.partners.items()}
        whole = sorted(partners) == partners_of(spec.index, spec.facts.agents)  # with fewer, its sums might lie bare
        keyring = Keyring(z85.decode(keys.secret.encode()), partners) if whole else None
    site = Site(listen, hub, str(start.state_folder), known_as, keys, standalone=True, keyring=keyring)
    with contextlib.suppress(OSError):  # the agent reports a folder that it cannot write
        start.state_folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    with lock_folder(start.state_folder, title, f"{spec.index}.lock"):
        AgentProcess(spec, site, open_share, supervised=supervised).run()


def _log_to_continue(start: Start, brief: Brief, deployment: str, out: Path | None, runs: Path) -> RunLog:
    """The run that this coordinator was stopped in, or a new one. A file in its state folder remembers which."""
    start.state_folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    marker = start.state_folder / f"{deployment}.run"
    last = Path(os.fsdecode(marker.read_bytes())) if marker.exists() else None
    if last and (out is None or out.absolute() == last) and (last / "run.json").exists():
        earlier = read_record(last)
        if earlier.status in (UNFINISHED if out or earlier.recovery_keys.refused else ("interrupted",)):
            return open_log(last, brief, earlier=earlier)
    folder = make_folder(out, brief.name, RUN_FILES, runs)
    write_whole(marker, os.fsencode(folder.absolute()))
    return open_log(folder, brief)


def run_coordinator(start: Start, out: Path | None, runs: Path, observer: Observer) -> Result:
    started_at = time.monotonic()
    bundle = read_bundle(start.folder, CoordinatorBundle)
    brief = replace(bundle.brief, options=start.waiting_times(bundle.brief.options))
    keys = start.keys(bundle, "the coordinator")
    raise_file_limit(2 * len(brief.names) + 128)
    if runs.is_dir() and runs.stat().st_mode & 0o2020 == 0o2020:
        os.umask(0o002)  # the folder is shared with a group on purpose, as a Compose set-up leaves it
    listen = start.listen_address(bundle.address)
    with (
        Interrupts() as interrupts,
        Hub(listen, len(brief.names), keys.secret if keys else None, keys.peers if keys else {}) as hub,
    ):
        log = _log_to_continue(start, brief, bundle.deployment, out, runs)
        with log:
            log.report_to(observer, started_at, has_clock=True)
            log.claim()
            supervisor = Supervisor(Roster(brief, log.keys, bundle.addresses), hub, log, None)
            try:
                outcome = supervisor.run(interrupts)
            except InputError as error:
                supervisor.dismiss(2, f"the run was refused: {error}")
                raise refusal(log, error) from None
            result = finish(log, outcome)
            if not (outcome.interrupted and interrupts.terminated):  # after SIGTERM the agents wait for its return
                supervisor.dismiss(exit_code(result), f"{result.status}. {result.message}")
    return result
