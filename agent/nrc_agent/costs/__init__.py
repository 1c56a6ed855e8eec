"""What a cost is, and the costs that need nothing but arrays.

A `Family` (family.py) is a kind of cost with its keys. It deals each agent a `Share` (share.py), which holds that
agent's own numbers or code. In the agent's process the share is opened as a `CostSource` (source.py), which builds the
`Cost` (base.py) that methods and tasks evaluate. nrc_scenarios/kinds.py lists all the families.
"""
