"""Elimination along the spanning tree, by which an entry of x travels only among the agents who hold it.

An agent *holds* the entries that its own problem uses. In a Newton system, its part of the matrix touches no others. So
an entry's row is complete at the lowest agent whose subtree has all its holders, and it can be eliminated there. This
is the multifrontal method, with the spanning tree as its assembly tree (Khoshfetrat Pakazad, Hansson and Andersen,
"Distributed primal-dual interior-point methods for solving loosely coupled problems using message passing").

An agent's *front* is the entries that it holds, and those that its children pass up. The *separator* is the part of the
front that is also held outside its subtree.

    On the way up     it adds its children's matrices to its own, eliminates all but the separator, and sends the Schur
                      complement of that to its parent.
    On the way down   it gets the step of the separator, solves for the entries that it has eliminated, and sends each
                      child the step of that child's separator.

The step is that of the pooled problem. Whatever else is said about an entry, such as its residual or its bounds, is
judged by the agent that eliminates it, and only counts and sums of squares go on.

Where all agents hold everything, nothing is eliminated below the root, and a pass is a plain sum. Only then can it be
masked, because eliminating is not linear.

places.py says where each set of entries lies in a front, and terms.py adds terms that have different entries. pivots.py
is the linear algebra. conic/ is the work on a front for the interior-point method, and smooth/ for Newton's.
"""
