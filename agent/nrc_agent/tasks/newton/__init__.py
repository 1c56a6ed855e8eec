"""Newton's method on exact sums: it finds x*, or shows why it cannot. docs/method.md explains it.

solve.py is the task, and picks one of three algorithms: damped.py for a smooth problem, proximal.py for an L1 penalty
or shared constraints, and working_set.py for those on very many variables. Each builds a quadratic model (model.py,
face.py), takes a step (line_search.py), and ends on the evidence of convergence.py or of diagnosis.py.

Points are centred, unless they are called x. "Nocedal and Wright" is their Numerical Optimization, second edition.
"""
