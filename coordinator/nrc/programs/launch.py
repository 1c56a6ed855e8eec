"""A user's program, in a process for each agent on this machine."""

import os
import pickle
from collections.abc import Callable, Sequence
from typing import Any

from nrc.api.notices import warn
from nrc.common.keypairs import key_pair, peer_keys
from nrc.common.wording import in_pythons_words
from nrc.core.local import LOOPBACK, check_count, uses_ipc
from nrc.core.spawning.launcher import Launcher
from nrc.programs.mailbox import WHERE, Mailbox
from nrc.programs.printing import Printer
from nrc.programs.watch import Watch
from nrc.programs.worker import Worker
from nrc.results.result import RunFailed
from nrc_agent.common.errors import InputError, quoted
from nrc_agent.common.keys import Overrides
from nrc_agent.common.storage import dumps
from nrc_agent.process.site import Keys, ProgramLaunch
from nrc_protocol.messages import RUN_ID_BYTES
from nrc_scenarios.networks import node_names, topology_of
from nrc_scenarios.pickling import pickled
from nrc_scenarios.programs import ProgramPlan, plan_programs
from nrc_scenarios.scenario import Scenario


@in_pythons_words
def launch(program: Callable[[Any], Any], graph: Any, *, set: Overrides | None = None) -> dict[Any, Any]:
    """Run `program(me)` in a process for each node of `graph`, and return what each returned, by node.

    What a program prints is shown with its agent's name. `me` is a Participant.

    A program ends as a script does, after its threads and with its files written. Any process that it has left running
    is then killed. If one program fails, the others get RunFailed from their calls, and 3 seconds to clean up.

    Args:
        program: Any function that can be pickled by value, as a closure and a notebook's function can.
        graph: An undirected networkx graph.
        set: Scenario keys, as {"table.key": value}: of [faults], [run] and [algorithm], the seed and the weights.

    Raises:
        RunFailed: A program raised, died, returned early or made another call than its neighbours.

    >>> import networkx, nrc
    >>> nrc.launch(lambda me: int(me.sum(me.id)), networkx.path_graph(3))
    {0: 3, 1: 3, 2: 3}
    """
    if not callable(program):
        raise InputError(f"the program is a {type(program).__name__}. Pass a function of `me`.")
    node_of = {name: node for node, name in node_names(graph).items()}
    with Launcher() as launcher:
        plan = plan_programs(Scenario(name="launch", topology=topology_of(graph)).set(set or {}))
        if sorted(plan.names) != sorted(node_of):
            raise InputError("`set` changes the graph's agents. Pass the graph itself as it should be.")
        for text in plan.warnings:
            warn(text)
        mailboxes = _start(program, plan, [node_of[name] for name in plan.names], launcher)
        printer = Printer(mailboxes, plan.names)
        watch = Watch(launcher, mailboxes, plan, printer)
        try:
            watch.await_ends()
        except BaseException as error:
            watch.let_all_clean_up(error)
            raise
        finally:
            launcher.end_agents()
            printer.show(to_the_end=True)
        returned = {name: _returned(mailbox, name) for name, mailbox in zip(plan.names, mailboxes, strict=True)}
    return {node: returned[name] for name, node in node_of.items()}


def _start(program: Callable[[Any], Any], plan: ProgramPlan, nodes: Sequence[Any], launcher: Launcher) -> list[Mailbox]:
    check_count(len(nodes))
    copied = pickled(program, "the program")
    run = os.urandom(RUN_ID_BYTES)
    ipc = uses_ipc(plan.transport, launcher)
    pairs = [] if ipc else [key_pair() for _ in nodes]  # any user of the machine can reach a loopback port
    public = [pair.public for pair in pairs]
    mailboxes = [Mailbox(launcher.folder, index) for index in range(len(nodes))]
    for index, (spec, mailbox) in enumerate(zip(plan.specs, mailboxes, strict=True)):
        worker = Worker(
            spec=dumps(spec),
            program=copied,
            nodes={other: nodes[other] for other in (index, *spec.fixed.out_neighbours)},
            run=run,
            listen=f"ipc://{launcher.folder}/{index}" if ipc else LOOPBACK,
            keys=None if ipc else Keys(pairs[index].secret, public[index], "", peer_keys(spec.fixed, public)),
            mailbox=mailbox,
        )
        mailbox.where.write_bytes(bytes(WHERE.size))
        launcher.launch_file(index).write_bytes(
            dumps(ProgramLaunch(pickled(worker, "a node"), len(nodes), is_users_code=True))
        )
        launcher.start(index)
    return mailboxes


def _returned(mailbox: Mailbox, name: str) -> Any:
    """It came through a private file, from a process that this one started."""
    try:
        return pickle.loads(mailbox.returned.read_bytes())
    except Exception as error:  # whatever the user's objects raise
        raise RunFailed(f"what agent {quoted(name)} returned cannot be loaded ({error}). Return plain data.") from None
