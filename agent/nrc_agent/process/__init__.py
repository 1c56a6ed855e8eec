"""An agent as an operating-system process, with its sockets, its clock and its files.

main.py opens the agent's holdings, and waits for the order to go. round_loop.py then runs the rounds, through
exchange.py and the sockets of links.py. A second thread (uplink.py) reports to the coordinator, so an agent that
computes for long is not taken for dead.
"""
