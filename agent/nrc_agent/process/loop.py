"""An agent's life: read its data, report ready, play the rounds, and stay until it is dismissed."""

import os
import signal
import sys
import time
from collections.abc import Callable
from math import inf
from typing import Any, NoReturn

import numpy as np
import zmq

from nrc_agent.arrays import triangle_size
from nrc_agent.core import Agent
from nrc_agent.costs import CostSource
from nrc_agent.errors import AgentError, InputError, listing, printable, quoted
from nrc_agent.methods import make_method
from nrc_agent.process.exchange import Exchange
from nrc_agent.process.links import Links
from nrc_agent.process.recovery import Recovery
from nrc_agent.process.site import Site
from nrc_agent.process.uplink import Uplink
from nrc_agent.process.wiring import raise_file_limit, why_unreachable
from nrc_agent.solver import check_dimension
from nrc_agent.spec import Spec
from nrc_agent.usercode import users_traceback
from nrc_protocol.control import Body

_NOTICE_SECONDS = 5.0


class AgentProcess:
    """`orphaned` says whether whoever started a local agent is gone. A `supervised` agent exits 0 when it ends
    for good, so that its supervisor restarts it only after a crash."""

    def __init__(self, spec: Spec, site: Site, orphaned: Callable[[], bool] = bool, supervised: bool = False) -> None:
        self._spec, self._site, self._orphaned, self._supervised = spec, site, orphaned, supervised
        self._agent: Agent | None = None
        self._exchange: Exchange | None = None
        self._uplink: Uplink | None = None
        self._joined = False
        self._ending: dict[str, Any] | None = None
        self._peers: dict[int, tuple[bytes, int]] = {}  # each target's life, and the round that it was in
        self._seen_round, self._moved_at, self._noticed_at = (
            -1,
            time.monotonic(),
            time.monotonic() - _NOTICE_SECONDS + 1,
        )

    def run(self) -> NoReturn:
        spec = self._spec
        try:
            raise_file_limit(2 * (len(spec.targets) + len(spec.sources)) + 64)
            self._context = zmq.Context()
            self._uplink = Uplink(self._context, spec, self._site, self._status, self._tick)
            with np.errstate(all="ignore"):  # overflow is reported as a verdict, not as a warning
                self._live(self._uplink)
        except (InputError, AgentError) as error:
            self._fail(str(error), isinstance(error, InputError))
        except MemoryError:
            self._fail('it ran out of memory. Use fewer features or rows, or name = "jc".', False)
        except Exception as error:
            self._fail(f"an unexpected error:\n{users_traceback(error)}", False)

    def _live(self, uplink: Uplink) -> NoReturn:
        spec = self._spec
        source = CostSource(spec.cost, spec.name)
        n, method = len(source.schema["variables"]), make_method(spec.method)
        settled = source.schema.get("has_rows", True) and not source.schema.get("sparse")
        if settled:
            check_dimension(method, spec, n)
        largest = 8 * (method.size(n) + 4 * n + triangle_size(n) * method.full_hessian) + spec.facts.diameter + 2048
        self._links = Links(
            self._context, spec.index, self._site.listen, self._site.keys, largest if settled else 2**31
        )
        spare_cores = spec.facts.agents <= (os.cpu_count() or 1) and not self._site.standalone
        self._links.lingers = spare_cores and hasattr(os, "sched_yield")
        digest, schema = source.digest(), source.schema
        self._recovery = recovery = Recovery(spec, self._site, digest)
        saved = recovery.saved
        self._position = (saved["run"], saved["agent"]["solver"]["round"]) if saved else (b"", 0)
        fixed = {"address": self._site.advertise or self._links.address, "scenario": spec.scenario, "data": digest}
        uplink.ready = lambda: {**fixed, "schema": schema, **self._whereabouts()}
        uplink.hurry()
        while (order := uplink.orders.get())[0] != "go":
            pass
        go = order[1]
        agent = Agent(spec, source.build(go["schema"]), go["schema"], go["run"])
        exchange = Exchange(agent, self._links, uplink.journal, self._site.trace, self._obey)
        uplink.journal.fit(spec.facts.agents, len(go["schema"]["variables"]))
        if saved := recovery.join(go["run"]):
            agent.restore(saved["agent"])
            exchange.counts.update(saved["counts"])
            uplink.journal.restore(saved["journal"])
            go["confirmed"] = saved["journal"][0]
        exchange.counts["crash"] = len(recovery.crashed)
        del source, saved
        self._agent, self._exchange = agent, exchange
        self._follow("go", go)
        self._play(agent, exchange, uplink)
        while True:  # neighbours may yet ask for messages; the other thread ends the process
            if farewell := agent.farewell():
                self._links.broadcast(farewell)
            self._idle(time.monotonic() + spec.options["timeout"] / 4)

    def _play(self, agent: Agent, exchange: Exchange, uplink: Uplink) -> None:
        spec, solver, recovery, journal = self._spec, agent.solver, self._recovery, uplink.journal
        crashes = set(spec.faults.get("crash", ())) - set(recovery.crashed)
        slow, log_every = spec.faults.get("slow"), spec.options["log_every"]
        self._join(exchange)
        if agent.strangers:
            exchange.gather()
        began = time.monotonic()
        while not solver.verdict:
            round_ = agent.rounds.round
            if round_ in crashes or round_ == recovery.died_in:  # if it dies here for good, the log is whole
                uplink.hurry()
                self._idle(time.monotonic() + 0.05)
            recovery.note_round(round_)
            if slow:
                exchange.counts["slow"] += 1
                self._idle(time.monotonic() + slow)
            exchange.broadcast(agent.publish())
            if round_ in crashes:
                self._crash(round_)
            exchange.gather()
            agent.advance()
            if round_ % log_every == 0 and journal.add(round_, agent.bytes, solver.measure, solver.state.x):
                uplink.hurry()
            if round_ % agent.checkpoint_every == 0 or time.monotonic() > recovery.due_at:
                recovery.save(
                    {"agent": agent.snapshot(), "counts": dict(exchange.counts), "journal": journal.snapshot()}
                )
            while journal.full or uplink.halted:  # a slow log slows the run, rather than losing states
                uplink.hurry()
                self._idle(time.monotonic() + 0.05)
        final = [agent.bytes, solver.measure, *solver.state.x.tolist()]
        self._ending = {**solver.ending(), "row": final, "seconds": time.monotonic() - began}
        exchange.blocked = True
        uplink.hurry()

    def _join(self, exchange: Exchange) -> None:
        """Wait until every target listens. If one is late, learn why, for the coordinator to report."""
        links, overdue = self._links, time.monotonic() + self._spec.options["timeout"] / 2
        exchange.blocked = True
        while links.joining:
            exchange.serve()
            if time.monotonic() > overdue and links.joining:
                address, overdue = links.addresses[min(links.joining)], inf
                exchange.trouble = f"cannot reach {address}. {why_unreachable(address)}"
        exchange.blocked, self._joined = False, True

    def _idle(self, until: float) -> None:
        assert self._exchange
        while time.monotonic() < until:
            self._exchange.serve(until)

    def _crash(self, round_: int) -> None:
        assert self._uplink
        self._recovery.note_crash(round_)
        if self._site.trace:
            self._uplink.hurry()
            time.sleep(0.05)  # lets the trace leave; nothing else relies on it
        os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))

    def _obey(self) -> None:
        """Follow the coordinator's orders, and send peers that have (re)joined what they may lack."""
        assert self._agent and self._exchange and self._uplink
        while not self._uplink.orders.empty():
            self._follow(*self._uplink.orders.get())
        for target in self._links.newly_joined():
            self._agent.greet(target)
            self._agent.replay(target, self._peers[target][1])
        self._exchange.send_outbox()

    def _follow(self, kind: str, order: Body) -> None:
        assert self._agent and self._uplink
        agent, journal = self._agent, self._uplink.journal
        if kind == "go":
            if order["run"] != agent.rounds.run:
                self._leave(3, "the coordinator has begun another run. Start this agent again.", restart=True)
            if order["logged"] < order["confirmed"]:
                raise InputError(
                    f"the log ends at round {order['logged']}, but had reached {order['confirmed']}. "
                    "Restore it, or recompute the run with `nrc resume --from-start`."
                )
            journal.confirm(order["logged"])
            journal.rewind()
        for target, address, life, since in order["peers"]:
            if target in self._spec.targets and self._peers.get(target, [None])[0] != life:
                self._peers[target] = (life, since)
                self._links.connect(target, address)

    def _whereabouts(self) -> Body:
        run, round_ = (self._agent.rounds.run, self._agent.solver.node.round) if self._agent else self._position
        return {"run": run, "round": round_}

    def _status(self) -> Body:
        agent, exchange = self._agent, self._exchange
        if not (agent and exchange):
            return {"round": -1, "waiting": [], "counts": {}, "trouble": "", "end": None}
        ending, joining = self._ending, None if self._joined else self._links.joining
        return {
            "round": 0 if agent.strangers or joining else agent.solver.node.round,
            "waiting": list(joining or agent.waiting_for) if exchange.blocked and not ending else [],
            "counts": dict(exchange.counts),
            "trouble": exchange.trouble,
            "end": ending,
        }

    def _tick(self) -> None:
        """Runs on the uplink's thread, so it can end an agent whose cost never returns."""
        uplink, now = self._uplink, time.monotonic()
        if self._orphaned():
            os._exit(3)
        if uplink and uplink.dismissal:
            self._leave(uplink.dismissal["code"], uplink.dismissal["text"])
        if not (uplink and self._site.standalone):
            return
        status, options = self._status(), self._spec.options
        if status["round"] != self._seen_round:
            self._seen_round, self._moved_at = status["round"], now
        silence = now - uplink.heard_at
        if self._ending and silence > options["timeout"] and uplink.journal.written >= self._ending["round"]:
            self._leave(
                int(self._ending["verdict"] != "converged" and self._spec.tolerance > 0), "its rounds are done."
            )
        if min(silence, now - self._moved_at) > options["start_timeout"]:
            address = self._site.coordinator
            self._leave(3, f"no word from the coordinator at {address} in {silence:.0f} s. {why_unreachable(address)}")
        if (
            now - self._noticed_at > _NOTICE_SECONDS
            and now - self._moved_at > 1
            and (awaited := self._awaited(status, silence))
        ):
            self._noticed_at = now
            self._say(f"waiting for {awaited}")

    def _awaited(self, status: Body, silence: float) -> str:
        assert self._uplink
        if status["waiting"]:
            names = [
                f"agent {quoted(self._spec.name_of(j))} {self._links.addresses.get(j, '')}".strip()
                for j in status["waiting"]
            ]
            return f"{', '.join(names[:5])}, in round {status['round']}"
        if silence > 3 or not self._uplink.ever_heard:
            return f"the coordinator at {self._site.coordinator}"
        return "" if self._agent or not self._uplink.missing else f"{listing(self._uplink.missing)} to start"

    def _say(self, text: str) -> None:
        lines = "\n".join(map(printable, text.split("\n")))
        print(f"agent {quoted(self._spec.name)}: {lines}", file=sys.stderr, flush=True)

    def _fail(self, text: str, bad_input: bool) -> NoReturn:
        standalone, round_ = self._site.standalone, self._agent.solver.node.round if self._agent else 0
        if standalone or not self._uplink:
            self._say(text)
        if self._uplink:
            # A complaint about a file quotes its cells, which must not leave the site.
            private = standalone and bad_input and not self._uplink.ready
            told = "it refused its own files. Its log, on its own machine, has the cause." if private else text
            self._uplink.fail(told, bad_input, round_, 2.0 if standalone else self._spec.options["timeout"])
        self._leave(2 if bad_input else 3, "")

    def _leave(self, code: int, text: str, restart: bool = False) -> NoReturn:
        if text and self._site.standalone:
            self._say(text)
        for stream in (sys.stdout, sys.stderr):
            if stream and not stream.closed:
                stream.flush()
        os._exit(0 if self._supervised and not restart else code)
