"""The task that alone may say `converged`. It sees the problem and a proposed answer, and nothing of a solver's
scaling or history. docs/method.md says what it proves.

verify.py is the task. optimality.py is its test, at the root, and derivatives/ is the agents' check of users' code.
"""
