"""Many runs in the in-process engine, measured against the known minimiser.

compare.py makes a *trial* (trial.py) for each method, or for each value of a key. tuning.py finds a method's best
parameter first, if it is asked to.
"""
