"""One real agent on real sockets. The test plays its neighbours, and checks the paper's equations by hand."""

import nrc
from nrc.testing import ScriptedNeighbours

# Agent 0 has the cost ½ · 2 (x − 3)², so its g is 6 and its h is 2.
PAIR = nrc.Scenario(
    topology={"edges": [[0, 1]]}, cost={"kind": "quadratic", "a": [2, 4], "b": [3, 0]}, algorithm={"name": "nrc"}
)


def test_an_agent_averages_y_and_z():
    with ScriptedNeighbours(PAIR, agent=0) as neighbours:
        assert neighbours.receive(1).values.tolist() == [6, 2]  # its own g and h
        neighbours.send(1, round=1, values=[0, 4])
        assert neighbours.receive(1).values.tolist() == [3, 3]  # y and z, the means
