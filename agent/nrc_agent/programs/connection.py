"""A program's links to its neighbours, which stay open from one call to the next.

The program's own thread plays the rounds. Whenever it computes, a second thread takes the sockets over. That one
resends what is asked for and gives signs of life, so a busy agent is not taken for dead. A lock says whose turn it is.
"""

import os
import threading
import time
from collections.abc import Callable, Collection, Mapping

import zmq

from nrc_agent.process.exchange import Exchange
from nrc_agent.process.journal import Journal
from nrc_agent.process.links import WAKE, Links
from nrc_agent.process.site import Keys
from nrc_agent.process.wiring import Authenticator, raise_file_limit, why_unreachable
from nrc_agent.programs.calls import Call, Heard
from nrc_agent.programs.liveness import Liveness
from nrc_agent.programs.program_agent import LARGEST_MESSAGE, ProgramAgent, ProgramFailed
from nrc_agent.spec import Spec
from nrc_protocol.messages import Post, topic_of

_TURN_SECONDS = 0.2  # between the second thread's looks
_TURN_WITH_FAULTS = 0.005  # each injected loss may wait for one
_LONGEST_SILENCE = 2.0  # seconds between signs of life
_SIGNS_IN_A_TIMEOUT = 5
_REPEAT_SECONDS = 0.1  # of a greeting or a farewell that has had no answer
_FLUSH_MS = 500  # for its last notices to leave


class Connection:
    """`run` is the same at all agents. Raises AgentError if it cannot listen."""

    def __init__(self, spec: Spec, run: bytes, listen: str, keys: Keys | None) -> None:
        raise_file_limit(4 * len(spec.out_neighbours) + 64)
        self._context = zmq.Context()
        try:
            self._authenticator = Authenticator(self._context, keys.peers) if keys else None
            self._links = Links(self._context, spec.index, listen, keys, LARGEST_MESSAGE)
        except BaseException:
            self._context.destroy(0)
            raise
        self.address = self._links.address
        self._waker = self._context.socket(zmq.PUB)
        self._waker.linger = 0
        self._waker.connect(WAKE)
        self._waking = threading.Lock()
        self._told_failure = ""
        self.agent = ProgramAgent(spec, run, os.urandom(8), self._links.pieces)
        self._exchange = Exchange(self.agent, self._links, Journal(), 0, self._attend, self._give_sign_of_life)
        self._liveness = Liveness(self.agent, self._links.moved_at)
        self._sign_interval = min(_LONGEST_SILENCE, spec.options.timeout / _SIGNS_IN_A_TIMEOUT)
        self._sign_due = 0.0
        self._turn = threading.Lock()
        self._closing = threading.Event()
        self._stand_in = threading.Thread(target=self._serve_between_rounds, name="nrc links", daemon=True)

    def open(self, addresses: Mapping[int, str]) -> None:
        """Wait until all neighbours are there. Raises ProgramFailed, as the other methods do."""
        agent = self.agent
        timeout = agent.spec.options.start_timeout
        deadline = time.monotonic() + timeout
        with self._turn:
            self._stand_in.start()
            for neighbour, address in addresses.items():
                self._links.connect(neighbour, address)
            self._repeat_notices(lambda: bool(agent.strangers) and time.monotonic() < deadline)
            if agent.strangers:
                absent = min(agent.strangers)
                raise ProgramFailed(
                    f"{agent.title_of(absent)} at {addresses[absent]} did not join {agent.title} within {timeout:g} s. "
                    f"{why_unreachable(addresses[absent])} If it is only late, raise run.start_timeout."
                )
            agent.is_waiting = False
            agent.greet_all()
            self._exchange.send_outbox()

    def play(self, call: Call) -> None:
        """The call's own work, such as the user's cost, is done while the second thread has the sockets."""
        while not call.is_done:
            idle_rounds = call.pass_over_idle_rounds()
            post = call.outgoing()
            with self._turn:
                heard = self._swap(post, call.senders, idle_rounds)
            call.advance(heard)

    def _swap(self, post: Post, senders: Collection[int] | None, idle_rounds: int) -> Heard:
        agent = self.agent
        exchange = self._exchange
        if agent.failure:
            raise ProgramFailed(agent.failure)
        if agent.spec.faults.slow:
            exchange.idle(agent.spec.faults.slow * (idle_rounds + 1))
        if idle_rounds:
            agent.pass_over(idle_rounds)
        sends = True
        if senders is not None:
            sends = any(post.special.values())
            if not (senders or sends):
                agent.pass_over(1)
                return [None] * len(agent.spec.in_neighbours)
            agent.rounds.expect(senders)
        if sends:
            exchange.publish(agent.publish(post))
        else:
            agent.count_as_published()
        agent.is_waiting = True
        try:
            exchange.gather()
        finally:
            agent.is_waiting = False
        return agent.take()

    def fail(self, failure: str) -> None:
        """Tell all agents."""
        with self._turn:
            self.agent.fail(failure)
            self._exchange.send_outbox()

    def interrupt(self, failure: str) -> None:
        """Makes the present call fail, or the next. Any thread may call this."""
        with self._waking:
            self._told_failure = failure
            if not self._closing.is_set():
                self._waker.send(topic_of(self.agent.spec.index))

    def end(self) -> None:
        """Stay for as long as a living neighbour may still lack a message."""
        agent = self.agent
        with self._turn:
            if agent.failure:
                raise ProgramFailed(agent.failure)
            agent.end()
            began = time.monotonic()
            self._repeat_notices(lambda: not all(self._liveness.is_silent(one, began) for one in agent.unconfirmed()))

    def close(self) -> None:
        with self._waking:
            self._closing.set()
        if self._stand_in.ident is not None:
            self._stand_in.join()
        self._context.destroy(_FLUSH_MS)

    def _repeat_notices(self, is_unanswered: Callable[[], bool]) -> None:
        self._exchange.send_outbox()
        while is_unanswered():
            self._sign_due = min(self._sign_due, time.monotonic() + _REPEAT_SECONDS)
            self._exchange.serve(self._sign_due)

    def _attend(self) -> None:
        """Whenever a wait is cut short, in either thread."""
        agent = self.agent
        if self._told_failure:
            raise ProgramFailed(self._told_failure)
        for receiver in self._links.newly_joined():
            agent.greet(receiver)
        self._give_sign_of_life()
        self._liveness.check()

    def _give_sign_of_life(self) -> None:
        if time.monotonic() >= self._sign_due:
            self._sign_due = time.monotonic() + self._sign_interval
            self.agent.greet_all()
        self._exchange.send_outbox()

    def _serve_between_rounds(self) -> None:
        pause = _TURN_WITH_FAULTS if self.agent.spec.faults.links else _TURN_SECONDS
        while not self._closing.is_set():
            if not self._authenticator:
                self._closing.wait(pause)
            elif self._authenticator.socket.poll(int(1000 * pause)):
                self._authenticator.answer()
            if self._turn.acquire(blocking=False):
                try:
                    self._drain()
                finally:
                    self._turn.release()

    def _drain(self) -> None:
        try:
            self._exchange.drain()
        except ProgramFailed as failure:  # the program's next call raises it
            self.agent.fail(str(failure))
            self._exchange.send_outbox()
