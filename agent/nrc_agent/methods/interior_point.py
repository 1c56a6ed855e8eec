"""The interior-point method on exact sums over a spanning tree.

It is a primal-dual method with a homogeneous embedding and Mehrotra's corrector, as in Goulart and Chen's Clarabel. In
each Newton system an agent's own variables and constraints touch nothing but the border. So each agent factors its own
sparse block, with the library qdldl, and the network sums the *Schur complements*: what is left of each block once its
own unknowns are eliminated. These are the paper's z and y for such a problem. The root solves for the border, and each
agent for its own block. A message holds about b²/2 + 9b + 40 numbers for a border of b entries, or up to 264 counts,
whatever the private variables. Where agents hold only parts of the border, it is eliminated along the tree, and b is
the number of entries on that message's link.

Its passes:

- 1, at the start: find units in which all coefficients are about 1, by least squares on their logarithms. So your units
  do not matter. Rounded zeros, such as 1e-17, can cost up to 4 more.
- 1 or 2: begin on the central path.
- 3 for each iteration: the predictor; up to six corrected directions; the step, with the next complement. Only sums
  travel, so a step's length comes from counting the agents that object to each of 44 lengths.
- 2 to 5: with linear constraints: *polishing*, or Newton steps on those that bind, which gives all digits. If the
  variables have a large offset, it may be repeated with less regularisation. With other cones, a few iterations only
  centre instead.
- 2: the verification.

The embedding has an answer even where the problem has none. That answer is all but a *certificate*: a weighted sum of
constraints that no point meets, or a direction in which the objective improves for ever. Then come:

- 2 to 16: clean the certificate, so that the entries that should be 0 are.
- 1 or 2: check it, entry by entry, and note whose constraints it has.
- As many as for a small problem: *phase I*, which minimises the constraints' violation by the same method. That finds
  the feasible point that an unbounded problem must have, or shrinks a certificate of infeasibility to one clash.
"""

from dataclasses import dataclass
from typing import ClassVar

from nrc_agent.methods.tree import Tree
from nrc_agent.tasks.context import Solution, TaskContext
from nrc_agent.tasks.minimise import minimise
from nrc_agent.tasks.task import Task


@dataclass(frozen=True)
class InteriorPoint(Tree):
    """`tree`, without its quick way for shared constraints. With no constraint and no kink, it is Newton's method."""

    full_hessian: ClassVar[bool] = True

    def task(self, context: TaskContext) -> Task[Solution]:
        return minimise(context, prefer_interior_point=True)
