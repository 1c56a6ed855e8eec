"""Newton's method on exact sums, with safeguards: it finds x*, or shows why it cannot.

1. For a cost on data, the agents first sum their columns, and centre those that are mostly not zero. A regression's
   response is centred too. Dates, years and timestamps then cost no accuracy. x is always reported in your units.
2. A pass sums the value, the gradient and the Hessian at one point. The root takes the Newton step if it gains a fair
   share of what its slope promises.
3. Otherwise a *line search* compares, in one pass, the values of 37 steps: multiples of Newton's, and ever more damped
   ones. *Damping* adds curvature to the Hessian, which shortens the step. It is the curvature averaged over earlier
   moves, so it suits robust losses that are all but straight. A point at which your cost is not finite, or raises
   `OverflowError` or `ValueError`, is merely a bad step.

Passes hold the whole Hessian up to 2,000 variables; up to 100 for a method that forms none itself. Beyond that, the
step comes from conjugate gradients, one Hessian-vector product a pass, so that a message holds only about n numbers. If
your cost gives no Hessian, differences of its gradient stand in.

The task proposes an x* for verification on the evidence of convergence.py. An entry that rounding cannot tell from 0 is
reported as 0. The centralised x* behind `relative_mse` comes from the same task, and is unknown if that fails.

solve.py is the task, and picks one of three algorithms: damped.py for a smooth problem, proximal.py for an L1 penalty
or shared constraints, and working_set.py for those on very many variables. Each builds a quadratic model (model.py,
face.py), takes a step (line_search.py), and ends on the evidence of convergence.py or of diagnosis.py.
on_fronts.py is a task of its own, for costs that say which entries of x they use.

Points are centred, unless they are called x. "Nocedal and Wright" is their Numerical Optimization, second edition.
"""
