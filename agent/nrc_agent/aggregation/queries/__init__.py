"""The queries of the solvers, one in each file. A model of data adds its own, in nrc_stats/models/inference.

In a note's `down`, `vector` is a msgpack array of the query's fields, in which an array of numbers is written as
`values` is. An agent ignores a query that it does not know, or whose fields do not fit.

Each question, with its fields and its answer:

- `probe` (a point; whether the whole Hessian is wanted): f, |f|, ∇f, |∇f| by entry (for a table, the sum of its rows'
  absolute terms), then the Hessian's triangle or diagonal. NaN outside the domain.
- `values` (a matrix of up to 40 points): f at each.
- `product` (a vector): the Hessian at the last probe, times it.
- `block` (a point; a list of entries): as `probe` with the triangle, for those entries.
- `violations` (x, not centred): how many of the own private constraints do not hold there.
- `lagrangian` (x, not centred; the lower and the upper bounds; the tolerance; whether the whole Hessian is wanted; for
  tables, sizes of terms that stand in for the cost): the count of own private constraints that do not hold. Then Σ |λ
  c|, the count of gradients that come from differences, and five vectors: the gradient of the cost plus the multipliers
  times those constraints; what their violations add to it in a Newton step; what the values show it to lack; the size
  of its terms; its noise. Then the Hessian's triangle or diagonal.
- `flaws` (x; the bounds; the least error that counts): how many of the own functions have a wrong gradient, a wrong
  Hessian, a kink and noise.
- `recede` (a direction): how many rows' losses rise along it, and how many fall for ever.
- `check` (x*; the tolerance; a bound for each entry): no numbers, once the own estimate is within 0.6 of the tolerance
  and of the bounds.
- `equilibrate`, `begin`, `predict`, `correct`, `advance`, `activate`, `reactivate`, `polish`, `blame` (the passes of
  the interior-point method, as in `aggregation/queries/interior_point.py`): as in `conic/records.py`.
- `residuals`, `last-step`, `failures` (its verification, as in `aggregation/queries/conic_optimality.py`): the same.
- The queries in `aggregation/queries/on_fronts.py` are those of Newton's method and its verification where agents hold
  parts of x. There, and in the interior-point method, a vector or a matrix has only the entries of its link.
- `check-private` (a distance): no numbers, once the method's private variables are that near to the interior-point
  method's.
- `final` (`vector` is empty): none.
"""
