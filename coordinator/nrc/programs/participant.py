"""What a program knows as `me`."""

from collections import Counter
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import cached_property
from numbers import Real
from types import TracebackType
from typing import TYPE_CHECKING, Any, NoReturn, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from nrc.common.wording import in_pythons_words
from nrc.programs.arrays import checked_array, term_of_sum
from nrc.programs.outcome import CallResult
from nrc_agent.common.errors import AgentError, InputError, listing, quoted
from nrc_agent.programs.all_reduce import AllReduce, Misfit
from nrc_agent.programs.calls import AllGather, Call, NeighbourExchange
from nrc_agent.programs.connection import Connection
from nrc_agent.programs.opening import Clock
from nrc_agent.programs.program_agent import ProgramFailed
from nrc_agent.rounds.payloads import NOTHING
from nrc_agent.spec import ProgramSpec
from nrc_protocol.values import from_values, to_values

if TYPE_CHECKING:
    from nrc.programs.locals import Locals
    from nrc.programs.minimizing import Minimizing
    from nrc.programs.solving import Solving

C = TypeVar("C", bound=Call)


def _clock_for(limit: object) -> Clock:
    if limit is None:
        return Clock(None)
    if isinstance(limit, bool) or not isinstance(limit, Real) or not float(limit) > 0:
        raise InputError(f"time_limit is {limit!r}. Pass a number of seconds above 0, or None.")
    return Clock(float(limit))


class Onlooker:
    """Is told how a program is getting on. This one does nothing with it."""

    def moved(self, call: int, kind: str, is_inside: bool) -> None:
        """Into the call of that number, or out of it."""

    def failed(self, cause: str) -> None:
        """A call has failed at this agent, and the others are about to hear of it."""


class Participant:
    """One agent, as its program sees it. All agents must make the same calls, in the same order.

    A call raises InputError for a bad argument, and the program may then go on. It raises RunFailed once any agent's
    program has failed, and so does every later call.

    Attributes:
        id: Its node of the graph.
        neighbours: The nodes of its neighbours, in the graph's order.

    >>> import networkx, nrc
    >>> def program(me: nrc.Participant) -> int:
    ...     return int(me.sum(len(me.neighbours)))
    >>> nrc.launch(program, networkx.path_graph(3))[0]
    4
    """

    def __init__(
        self,
        spec: ProgramSpec,
        connection: Connection,
        nodes: Mapping[int, Hashable],
        onlooker: Onlooker | None = None,
    ) -> None:
        """`nodes` has its own and its neighbours', by index."""
        self._spec = spec
        self._connection = connection
        self._nodes = nodes
        self._onlooker = onlooker or Onlooker()
        self._index_of = {nodes[index]: index for index in spec.fixed.out_neighbours}
        self._is_in_call = False
        self._is_closed = False
        self.id = nodes[spec.fixed.index]
        self.neighbours = list(self._index_of)

    def exchange(self, message: Any) -> dict[Any, NDArray[Any]]:
        """Send an array to all neighbours, or a dict of arrays by neighbour, and return theirs. It takes one round.

        A neighbour that has sent this agent nothing has no entry.
        """
        if type(message) is not np.ndarray and isinstance(message, Mapping):
            for stranger in (node for node in message if node not in self._index_of):
                known = listing([repr(node) for node in self.neighbours]) or "none"
                raise InputError(f"{stranger!r} is no neighbour of agent {quoted(self.id)}. It has {known}.")
            arrays = {node: checked_array(array, f"the message for {node!r}") for node, array in message.items()}
            call = NeighbourExchange(NOTHING, {self._index_of[node]: to_values(one) for node, one in arrays.items()})
        else:
            call = NeighbourExchange(to_values(checked_array(message, "the message")), {})
        self._begin("exchange")
        heard = self._play(call).heard
        return {self._nodes[one.sender]: from_values(one.values) for one in heard if one and one.values != NOTHING}  # type: ignore[misc]

    def sum(self, array: Any) -> NDArray[Any]:
        """Return the sum of all agents' arrays, with the same bits at each. Integers stay integers.

        Integers are summed in 64 bits, and floats in double precision. If the integers overflow, every agent gets an
        InputError. It takes twice the spanning tree's depth in rounds. Here and in `exchange`, a number or a list of
        numbers counts as an array, and an array may have 64 MiB and 32 axes.
        """
        term = term_of_sum(array)
        self._begin("sum")
        total = self._play(AllReduce(self._spec.fixed, term)).total
        if total is Misfit.OVERFLOW:
            raise InputError("in sum, the integers overflow 64 bits. Pass floats, or split them into smaller parts.")
        if total is Misfit.SHAPE:
            shapes = self._play(AllGather(self._spec.fixed, str(term.shape).encode())).entries
            raise InputError(difference("shape", [shape.decode() for shape in shapes], self._spec.names, "sum"))
        return np.asarray(total)

    @in_pythons_words
    def minimize(
        self,
        cost: Callable[..., Any],
        x0: Any = None,
        *,
        uses: Any = None,
        l1: Any = None,
        bounds: Any = None,
        constraints: Any = None,
        method: Any = None,
        rounds: int | None = None,
        tolerance: float | None = None,
        time_limit: float | None = None,
        **parameters: Any,
    ) -> CallResult:
        """Minimise the sum of all agents' costs, as `nrc.minimize` does.

        `x0`, `bounds` and `constraints` are this agent's own. All else must be the same at every agent.

        `uses` lists the entries of x that this agent's cost takes. Its constraints then take the same entries, and so
        do its bounds unless they have a pair for each entry of x. `x0` is still the whole of x, and so is the result.

        Bounds and linear constraints that all agents pass alike are shared, and any others are private. Each call
        starts afresh from its `x0`, so pass the last answer. It takes the rounds of a whole run, and a few more to
        make sure that the agents mean the same problem.

        After `time_limit` seconds all agents end with the status "time-limit", and with an x that is not verified.

        The default method is `tree`, which here sends no message in a round in which it has nothing to say. If you give
        `rounds` or `tolerance=0` it is `guarded`, whose estimate improves from the first round.

        The result has `status`, `message`, `x`, `variables`, `rounds`, `binding` and `warnings`. `x` is this agent's
        own estimate, and with `rounds` and `tolerance=0` the estimate so far.
        """
        clock = _clock_for(time_limit)
        from nrc.programs.minimizing import Arguments
        from nrc.programs.requests import Options

        given = Arguments(cost, x0, uses, l1, bounds, constraints)
        return self._minimizing.minimize(given, Options(method, parameters, rounds, tolerance), clock)

    @in_pythons_words
    def solve(
        self,
        local: Any,
        *,
        method: Any = None,
        rounds: int | None = None,
        tolerance: float | None = None,
        warm_start: bool = True,
        time_limit: float | None = None,
        gather: bool = True,
        **parameters: Any,
    ) -> CallResult:
        """Solve the problem of which this agent's `nrc.Local` is a part, and write the values back, as `nrc.solve`.

        Pass the same Local again after its CVXPY parameters have changed, and it is not compiled again.

        That holds if its parameters follow CVXPY's rules for them (DPP), and for the last 8 problems. So build the
        problem and its coupling constraints before your loop. The result also has `value` and `prices`.

        The values of the variables, and the dual values of all constraints, are written back. A call with no answer
        clears them.

        Args:
            warm_start: Starts from the last answer to the same Local, if all constraints are linear. The answer is
                verified as ever, but its last bits, and the choice among tied minimisers, may differ.
            time_limit: Seconds, by the root's clock. All agents then end in the same round, with the status
                "time-limit" and no values. If the agents pass different limits, the least holds.
            gather: If it is False, the agent gets only the shared entries and the prices that it holds. The result's
                `x` and `variables` are then those alone.
        """
        clock = _clock_for(time_limit)
        for name, given in (("warm_start", warm_start), ("gather", gather)):
            if not isinstance(given, bool | np.bool_):
                raise InputError(f"{name} is {given!r}. Pass True or False.")
        from nrc.programs.requests import Options

        return self._locals.solve(local, Options(method, parameters, rounds, tolerance), clock, warm_start, gather)

    @cached_property
    def _minimizing(self) -> "Minimizing":
        from nrc.programs.minimizing import Minimizing

        return Minimizing(self._solving)

    @cached_property
    def _locals(self) -> "Locals":
        from nrc_agent.cvxpy.cost import check_cvxpy

        check_cvxpy()
        from nrc.programs.locals import Locals

        return Locals(self._solving)

    @cached_property
    def _solving(self) -> "Solving":
        from nrc.programs.solving import Solving  # a program that only exchanges need not wait for this import

        return Solving(self._spec, self._begin, self._play)

    def _begin(self, kind: str) -> None:
        if self._is_closed:
            raise InputError(f"{kind} is called after the agent has left. Call it inside the `with` block.")
        if self._is_in_call:
            raise InputError(f"{kind} is called inside another call, as from a cost or a thread. Make one at a time.")
        self._connection.agent.begin_call(kind)

    def _play(self, call: C | Callable[[], C]) -> C:
        """Whatever breaks off a call leaves the rounds out of step, so all agents must end."""
        agent = self._connection.agent
        self._is_in_call = True
        self._onlooker.moved(agent.calls, agent.kind, is_inside=True)
        try:
            made: C = call() if callable(call) else call
            self._connection.play(made)
        except ProgramFailed as failure:
            self._give_up(str(failure), str(failure))
        except (AgentError, InputError) as error:
            failed = f"{agent.title} failed in {agent.call}"
            self._onlooker.failed(f"{failed}: {error}")
            self._give_up(f"{failed}. Its own program has the cause.", f"{failed}: {error}")
        except BaseException as error:
            self._connection.fail(f"{agent.title} was stopped by {type(error).__name__} in {agent.call}.")
            raise
        finally:
            self._is_in_call = False
        self._onlooker.moved(agent.calls, agent.kind, is_inside=False)
        return made

    def _give_up(self, for_all: str, own: str) -> NoReturn:
        """The text of an error may hold the user's data, so other agents are not told it."""
        from nrc.results.result import RunFailed

        self._connection.fail(for_all)
        raise RunFailed(own) from None

    def close(self) -> None:
        """Leave, once the neighbours have all of this agent's messages. A `with` block does so at its end."""
        if self._is_closed:
            return
        self._is_closed = True
        try:
            self._connection.end()
        except ProgramFailed as failure:
            self._give_up(str(failure), str(failure))
        finally:
            self._connection.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None) -> None:
        if kind is None or (isinstance(error, SystemExit) and not error.code):
            self.close()
        elif not self._is_closed:
            self._is_closed = True
            agent = self._connection.agent
            self._connection.fail(f"the program of {agent.title} raised {kind.__name__} {agent.since_call}.")
            self._connection.close()

    def __repr__(self) -> str:
        return f"Participant(id={self.id!r}, neighbours={self.neighbours!r})"


def difference(what: str, values: Sequence[object], names: Sequence[str], call: str) -> str:
    """Names the first agent whose value is not the commonest."""
    usual = Counter(values).most_common(1)[0][0]
    odd = next(agent for agent, value in enumerate(values) if value != usual)
    return (
        f"in {call}, the {what} is {values[odd]} at agent {quoted(names[odd])}, but {usual} at agent "
        f"{quoted(names[values.index(usual)])}. Make it the same at all."
    )
