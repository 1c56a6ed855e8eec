"""From a user's CVXPY problem to the matrices that the interior-point method takes.

CVXPY only compiles a problem (compilation.py), and solves nothing. The agents then agree on the *border*, which is
their shared variables and their coupling constraints (border.py). Each places its own matrices on it (programme.py).
"""
