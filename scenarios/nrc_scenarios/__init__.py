"""From a user's files to one specification for each agent.

A `Scenario` (scenario.py) holds the tables as the user wrote them, and schema.py checks their keys. plan.py then builds
the graph (`graphs/`) and its weights, picks the method, deals each agent its share of the cost, and returns a `Plan`
with a `Spec` for each agent.
"""
