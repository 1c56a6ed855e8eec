"""How the news that a run is over reaches every agent. Whether it is over is for the root's task to say.

last_round.py serves runs whose agents stay in step, and acknowledged.py the others. In an asynchronous run,
step_limit.py tells the root when all agents have used up their steps.
"""
