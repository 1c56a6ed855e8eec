"""The user's own process as one agent, on any machine."""

import os
from pathlib import Path

from msgspec.structs import replace

from nrc.common.wording import in_pythons_words
from nrc.deploy.bundle_format import ProgramBundle, read_bundle
from nrc.deploy.start import Start
from nrc.programs.participant import Participant
from nrc.results.result import RunFailed
from nrc_agent.common.errors import AgentError, InputError, quoted
from nrc_agent.common.usercode import agent_argument, load_object, users_traceback
from nrc_agent.programs.connection import Connection
from nrc_agent.programs.program_agent import ProgramFailed


@in_pythons_words
def join(
    folder: str | os.PathLike[str],
    *,
    key: str | os.PathLike[str] | None = None,
    listen: str | None = None,
    timeout: float | None = None,
    insecure: bool = False,
) -> Participant:
    """Become the agent whose bundle is in `folder`, once its neighbours are there. Use it in a `with` block.

    The programs may start in any order. This process keeps its signals, and its exit.

    Args:
        folder: An agent's, from `nrc deploy` of a scenario with no [cost].
        key: Its secret key, if that is not in the folder.
        listen: The local HOST[:PORT] to listen on, if that is not the bundle's port on all interfaces.
        timeout: Seconds to wait for the neighbours, in place of run.start_timeout.
        insecure: Allows plain text, for bundles that were deployed with --insecure.

    >>> import nrc
    >>> try:
    ...     with nrc.join("fleet/alpha/agent-2") as me:
    ...         print(me.sum(1))
    ... except nrc.InputError as error:
    ...     print(str(error).rpartition(". ")[2])
    Name a role's folder from `nrc deploy`.
    """
    return _joined(Start(Path(folder), listen, Path(key) if key else None, None, timeout, insecure))


def _joined(start: Start) -> Participant:
    bundle = read_bundle(start.folder, ProgramBundle)
    spec = replace(bundle.spec.fixed, options=start.waiting_times(bundle.spec.fixed.options))
    keys = start.keys(bundle, f"agent {quoted(spec.name)}")
    try:
        connection = Connection(spec, bytes.fromhex(bundle.deployment), start.listen_address(bundle.address), keys)
    except AgentError as error:
        raise RunFailed(f"agent {quoted(spec.name)} {error}") from None
    try:
        connection.open(bundle.addresses)
    except BaseException as error:
        is_failure = isinstance(error, ProgramFailed | AgentError)
        connection.fail(str(error) if is_failure else f"{connection.agent.title} was stopped while it joined.")
        connection.close()
        if is_failure:
            raise RunFailed(str(error)) from None
        raise
    nodes = {index: agent_argument(spec.name_of(index)) for index in (spec.index, *spec.out_neighbours)}
    return Participant(bundle.spec, connection, nodes)


def run_bundled_program(start: Start) -> object:
    """For `nrc agent`: the function that `nrc deploy --program` has put in the bundle."""
    reference = read_bundle(start.folder, ProgramBundle).program
    if not reference:
        raise InputError(
            f"{start.folder} is for a program of your own. Pass it to nrc.join, or deploy again with --program."
        )
    program = load_object(reference, str(start.folder.absolute()))
    try:
        with _joined(start) as me:
            return program(me)
    except (RunFailed, InputError):
        raise
    except Exception as error:
        raise RunFailed(f"its program raised an error:\n{users_traceback(error)}") from None
