"""An agent with no I/O: its rounds, its part in the root's task, how it ends, and its checkpoints.

Read solver.py first. A `Solver` opens a round by asking the method for its message, and closes it by handing the method
its neighbours' messages. agent.py wraps it in an `Agent`, which turns those messages into bytes and back.
time_varying.py and asynchronous.py extend the solver for networks that change, and for agents that step at their own
pace.
"""
