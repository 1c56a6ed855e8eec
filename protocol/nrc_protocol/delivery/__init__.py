"""The ways of delivering rounds. Each is a state machine: messages in any order go in, and whole rounds come out.

An agent is always *collecting* one round, k. It has a buffer for each in-neighbour, and the set of those whose message
for round k is `missing`. With `ExactlyOnce`, which the paper's methods use, the events are these:

    A message for round k arrives      It is buffered, and its sender is no longer missing.
    One for a later round arrives      It is buffered. Beyond the window, it is refused.
    An earlier or repeated one         It is ignored.
    The wait times out                 Nothing changes, and the agent asks the missing senders again.
    Nobody is missing                  `take` returns the messages in the neighbours' order, and opens round k + 1.

`NewestWins` gives a message up at the time-out, and `Asynchronous` waits for none.
"""
