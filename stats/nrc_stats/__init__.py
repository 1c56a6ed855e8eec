"""Statistics across sites, as an application of the agent. A run of Python costs imports none of it.

Each folder uses only those above it in this list:

- `tables/` reads a user's file, in any format, as named columns.
- `formulas/` says what a model takes from each row: terms, levels and conditions.
- `datasets/` holds one site's rows for a formula, and makes the sites agree on their columns.
- `models/` has the families, such as `logistic`. Each turns those rows into a cost for an agent.
- `analyses/` has what an analyst can ask for: a model or a description.
- `site/` answers an analyst's requests, under the site's own rules.
"""
