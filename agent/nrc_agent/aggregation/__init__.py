"""Exact sums over all agents.

A *query* (query.py) asks for one sum. It goes down the spanning tree on the rounds' messages, and each agent adds its
term to those of its children on the way back (worker.py, tree_sums.py). That journey is called a *pass*. `secure/` can
hide each term under masks that cancel in the total.

An *elimination* (elimination.py) is a query whose numbers are reduced on the way up, and completed on the way down.
"""
