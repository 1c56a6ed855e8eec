"""A run on this machine, with a process for each agent."""

import os
from collections.abc import Sequence

import zmq

from nrc.common.interrupts import Interrupts
from nrc.common.keypairs import key_pair, peer_keys
from nrc.core.collecting.hub import Hub
from nrc.core.collecting.roster import Roster
from nrc.core.log.brief import Brief
from nrc.core.log.marks import data_key
from nrc.core.log.outcome import Outcome
from nrc.core.log.runlog import RunLog
from nrc.core.restarter import Restarter
from nrc.core.spawning.launcher import Launcher
from nrc.core.supervisor import Supervisor
from nrc_agent.aggregation.secure.keyring import Keyring, keyrings
from nrc_agent.common import limits
from nrc_agent.common.errors import InputError
from nrc_agent.common.storage import dumps
from nrc_agent.methods.base import is_masked
from nrc_agent.process.site import Keys, Launch, Site
from nrc_agent.process.wiring import raise_file_limit
from nrc_scenarios.plan import Plan

LOOPBACK = "tcp://127.0.0.1:*"


def uses_ipc(transport: str | None, launcher: Launcher) -> bool:
    possible = os.name == "posix" and zmq.has("ipc") and launcher.fits_ipc
    if transport == "ipc" and not possible:
        raise InputError('run.transport: there is no ipc here, or the temporary folder\'s path is too long. Use "tcp".')
    return possible and transport != "tcp"


def check_count(agents: int, remedy: str = "Use fewer") -> None:
    if agents > limits.PROCESSES:
        raise InputError(f"{agents:,} agents are over the limit of {limits.PROCESSES:,} processes. {remedy}.")


def run_locally(plan: Plan, brief: Brief, log: RunLog, launcher: Launcher) -> Outcome:
    """Spawns a process for each agent of the plan, and supervises them until the run is over."""
    count = len(plan.specs)
    check_count(count, "Use --engine in-process")
    if plan.cost.table:
        launcher.load("file" if plan.cost.table.private else "rows")
    raise_file_limit(max(2 * count, 4 * plan.facts.largest_degree) + 128)
    ipc = uses_ipc(plan.settings.run.transport, launcher)
    # Any user of the machine can reach a loopback port, so TCP always has keys. The coordinator's pair is the last.
    public, secret = ([], []) if ipc else map(list, zip(*(key_pair() for _ in range(count + 1)), strict=True))
    allowed = {str(agent): key for agent, key in enumerate(public[:count])}
    listen = f"ipc://{launcher.folder}/hub" if ipc else LOOPBACK
    roster = Roster(brief, log.keys)
    run_secret = log.secret()
    rings: Sequence[Keyring | None] = keyrings(run_secret, count) if is_masked(plan.method) else [None] * count
    with Interrupts() as interrupts, Hub(listen, count, None if ipc else secret[-1], allowed) as hub:
        for spec, keyring in zip(plan.specs, rings, strict=True):
            site = Site(
                listen=f"ipc://{launcher.folder}/{spec.index}" if ipc else LOOPBACK,
                coordinator=hub.address,
                state=str(log.state_folder.absolute()),
                keys=None if ipc else Keys(secret[spec.index], public[spec.index], public[-1], peer_keys(spec, public)),
                gauge=launcher.new_gauge(spec.index),
                keyring=keyring,
                data_key=data_key(run_secret, spec.index),
                trace=log.keys.trace,
            )
            launcher.launch_file(spec.index).write_bytes(dumps(Launch(spec, site)))
            if spec.index in roster.absent:
                launcher.start(spec.index)
        try:
            return Supervisor(roster, hub, log, Restarter(launcher, roster)).run(interrupts)
        finally:
            launcher.close()
