"""One site's rows, as a model or a description needs them, and how the sites agree on what their columns are.

A model takes whole rows, as a `Dataset`. A description takes each column on its own, as `Variables`. Each site tells a
`Schema` of its columns and levels, and agreement.py or variable_agreement.py makes one of all the sites'.
"""
