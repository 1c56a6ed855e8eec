import cvxpy as cp

import nrc


def make(agent):
    power = cp.Variable(name="power")
    problem = cp.Problem(cp.Minimize(2 ** int(agent) * power**2), [power <= 5])
    return nrc.Local(problem, coupling={"load": power - 11 / 3 == 0})
