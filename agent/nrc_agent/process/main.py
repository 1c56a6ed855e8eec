"""An agent's process: it reads its data, reports ready, runs the rounds, and reports whatever goes wrong."""

import os
from collections.abc import Callable
from typing import NoReturn

import numpy as np
import zmq

from nrc_agent.common.errors import AgentError, InputError, Public, PublicAgentError
from nrc_agent.common.usercode import users_traceback
from nrc_agent.costs.share import Share
from nrc_agent.costs.source import CostSource
from nrc_agent.methods import make_method
from nrc_agent.methods.choice import settled
from nrc_agent.methods.suitability import check_problem
from nrc_agent.process.asynchronous_loop import AsynchronousLoop
from nrc_agent.process.console import Console
from nrc_agent.process.links import Links
from nrc_agent.process.recovery import Recovery
from nrc_agent.process.round_loop import RoundLoop
from nrc_agent.process.site import Site
from nrc_agent.process.uplink import Uplink
from nrc_agent.process.watchdog import Watchdog
from nrc_agent.process.wiring import Context, raise_file_limit
from nrc_agent.rounds.agent import largest_message
from nrc_agent.rounds.asynchronous_agent import AsynchronousAgent, make_agent
from nrc_agent.spec import Spec
from nrc_protocol.control import RULES, Go, Ready, Status
from nrc_protocol.messages import TOPIC_BYTES

_CURVE_BYTES = 1024  # room for what encryption and its handshake add to a frame
_LAST_WORDS_SECONDS = 4.0  # for which a site that has failed waits for a coordinator that may be gone
_IN_ITS_LOG = "Its log, on its own machine, has the cause."


class AgentProcess:
    """`open_share` knows the kinds of cost. `orphaned` says whether whoever started a local agent is gone."""

    def __init__(
        self,
        spec: Spec,
        site: Site,
        open_share: Callable[[Share, str], CostSource],
        orphaned: Callable[[], bool] = bool,
        supervised: bool = False,
    ) -> None:
        self._spec = spec
        self._site = site
        self._open_share = open_share
        self._console = Console(spec.name, site.standalone, supervised)
        self._watchdog = Watchdog(spec, site, self._console, self._status, orphaned)
        self._uplink: Uplink | None = None
        self._loop: RoundLoop | None = None

    def run(self) -> NoReturn:
        spec = self._spec
        try:
            raise_file_limit(2 * (len(spec.out_neighbours) + len(spec.in_neighbours)) + 64)
            context = zmq.Context()
            self._uplink = Uplink(context, spec, self._site, self._status, self._watchdog.tick)
            with np.errstate(all="ignore"):  # overflow is reported as a verdict, not as a warning
                self._loop, go = self._prepare(context, self._uplink)
                self._loop.run(go)
        except (InputError, AgentError) as error:
            self._fail(error)
        except MemoryError:
            self._fail(PublicAgentError("it ran out of memory. Use fewer features or rows."))
        except Exception as error:
            self._fail(AgentError(f"an unexpected error:\n{users_traceback(error)}"))

    def _prepare(self, context: Context, uplink: Uplink) -> tuple[RoundLoop, Go]:
        """Read the data, report ready, and wait for the order to go."""
        spec = self._spec
        site = self._site
        source = self._open_share(spec.cost, spec.name)
        for warning in source.notices() if site.standalone else ():
            self._console.say(f"notice: {warning}")
        links = self._open_links(context, source)
        recovery = Recovery(spec, site, source.digest)
        digest = source.keyed_digest(recovery.data_key)
        stored = (recovery.saved.run, recovery.saved.agent.solver.round) if recovery.saved else (b"", 0)

        def ready() -> Ready:
            agent = self._loop.agent if self._loop else None
            run, round_ = (agent.rounds.run, agent.solver.node.round) if agent else stored
            address = site.advertise.replace("*", links.address.rpartition(":")[2]) or links.address
            return Ready(
                incarnation=uplink.incarnation,
                pid=os.getpid(),
                address=address,
                scenario=spec.scenario,
                schema=source.schema,
                data=digest.value,
                run=run,
                round=round_,
                rules=RULES,
                key_id=digest.key_id,
                ledger=recovery.ledger.id if recovery.ledger else "",
            )

        uplink.ready = ready
        uplink.hurry()
        while not isinstance(go := uplink.orders.get().order, Go):
            pass
        cost = source.build_with(go.schema, go.front)
        agent = make_agent(spec, cost, go.schema, go.run, go.rules_from, site.keyring)
        uplink.journal.fit(spec.facts.agents, len(go.front.held if go.front else go.schema.variables))
        loop = (AsynchronousLoop if isinstance(agent, AsynchronousAgent) else RoundLoop)(
            agent, links, uplink, recovery, self._console, site.trace
        )
        loop.restore()
        return loop, go

    def _open_links(self, context: Context, source: CostSource) -> Links:
        spec = self._spec
        site = self._site
        largest = 2**31
        if n := source.size:
            method = make_method(settled(spec.method, n))
            check_problem(method, spec, n, source.is_conic)
            largest = largest_message(spec, method, n, source.is_conic, source.further_sums(n))
            largest += TOPIC_BYTES + _CURVE_BYTES
        links = Links(context, spec.index, site.listen, site.keys, largest)
        spare_cores = spec.facts.agents <= (os.cpu_count() or 1) and not site.standalone
        links.lingers = spare_cores and hasattr(os, "sched_yield")
        self._watchdog.addresses = links.addresses
        return links

    def _status(self) -> Status:
        return self._loop.status() if self._loop else Status(-1, [], {}, "", None, 0, 0, [], 0)

    def _fail(self, error: InputError | AgentError) -> NoReturn:
        standalone = self._site.standalone
        bad_input = isinstance(error, InputError)
        if standalone or not self._uplink:
            self._console.say(str(error))
        if self._uplink:
            round_ = self._loop.agent.solver.node.round if self._loop else 0
            wait = _LAST_WORDS_SECONDS if standalone else self._spec.options.timeout
            self._uplink.fail(self._for_the_coordinator(error), bad_input, round_, wait)
        self._console.leave(2 if bad_input else 3)

    def _for_the_coordinator(self, error: InputError | AgentError) -> str:
        """A complaint about a file quotes its cells, and any other error may. In a local run they are the caller's."""
        assert self._uplink
        if not self._site.standalone or isinstance(error, Public):
            return str(error)
        if isinstance(error, InputError) and not self._uplink.ready:
            return f"it refused its own files. {_IN_ITS_LOG}"
        return f"it cannot go on. {_IN_ITS_LOG}" if self._spec.cost.masked else str(error)
