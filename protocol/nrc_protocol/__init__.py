"""Messages, their encoding and the round state machine. Nothing here has a socket or a clock.

messages.py has what neighbours say to each other in a round, and values.py encodes the arrays in it. `delivery/` turns
those messages, in whatever order they arrive, into whole rounds. control.py has what an agent and the coordinator say,
study.py what an analyst and a site say, and notices.py what users' programs say when one ends.
"""
