"""What the root of the spanning tree computes from sums over the network.

task.py says what a task is. minimise.py is the usual one: it calls Newton's method (`newton/`) or the interior-point
method (`interior_point/`). No solver judges its own answer; `verification/` does that.
"""
