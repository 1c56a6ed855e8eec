"""All agents in one process, and the centralised solution that they are compared with.

engine.py hands the same solvers their messages that the processes would, and so gives the same bits. stacked.py steps
all agents at once for some methods, which is far quicker and agrees only to rounding.
"""
