"""The root's side of the interior-point method. methods/interior_point.py gives an outline, and conic/ the agents'
side.

The pooled problem is to minimise a cost f(v), subject to c(v) + s = 0 with the *slacks* s in a cone. Each row of c has
a *multiplier* z in the dual cone. At the answer s · z = 0. The method follows the *central path*, on which each product
of a slack and its multiplier equals μ, while μ falls to 0.

Each agent holds a *block*: its private variables and its own rows. Blocks meet only in the *border*, which is the
shared variables x and the prices y of the coupling constraints. The border is eliminated along the tree, in the agents'
*fronts* (nrc_agent/elimination), and the task has the last of those. So the task's own decisions rest on a few numbers.
A front has a block too, for the constraints that all agents know.

The *homogeneous embedding* adds two numbers, τ and κ. Where there is an answer κ goes to 0, and otherwise it grows.

Read solve.py first, which has the answer verified, and attempt.py, which starts the method. path.py is one iteration,
and newton.py finds its directions. polishing.py ends on the active constraints, and measures.py judges a point. Where
there is no answer, runaway.py notices, rays.py makes a certificate, and phase_one.py completes it. This package needs
SciPy, so import it only where it is about to run.
"""
