"""Exact sums over all agents: the queries, their way over the spanning tree, and their masks."""
