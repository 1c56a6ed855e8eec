"""What a model adds to the task of a run: checks of the data before it, and standard errors after it.

extension.py puts them in their places. These are their queries, each with its fields and its answer:

- `columns`, number 0, which all begin on unasked: the rows, dropped rows, weights, events, the
  log-likelihood's constant, excluded rows, clusters, the response and its square. With its own file, the sums that the
  schema's `checks` lay out, as in `datasets/data_checks.py`. With an intercept, each column's sum, its count of entries
  that are not 0, and two sums for the intercept's start.
- `compare` (the totals of each checked column's moments): no numbers. The agent's `end` has its `flags`.
- `scores`, `dispersion` (a point): the triangle of Σ ssᵀ over the scores of rows or clusters; the three sums of
  `families/poisson.py`.
- `alone` (a tolerance): no numbers. The agent's `end` has its `own_fit`.
"""
