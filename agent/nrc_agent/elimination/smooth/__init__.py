"""The work on a front for smooth costs that say which entries they use. It needs no SciPy.

front.py is what the queries call. newton.py eliminates the Hessian for Newton's method, and optimality.py eliminates
that of the Lagrangian for the verification. Both factor with definite.py, and records.py lays out their terms.
"""
