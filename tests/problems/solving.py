"""What the tests of solvers share."""

import numpy as np

from problems import Domain

# A parameter value, a time, and resolutions that resolve the solution until then.
SMOOTH = {"vlasov": (0.3, 0.4, 96), "burgers": (0.01, 0.04, 64), "rde": (2.5, 0.6, 128)}


def solve(solver, mu, end, where=None):
    where = where or Domain.box(solver.problem.bounds, 16)
    return solver.solve(np.array([[mu]]), np.array([end]), where)[0, 0]


def distance(values, truth):
    return np.linalg.norm(values - truth) / np.linalg.norm(truth)


def order(coarse, middle, fine):
    return np.log2(np.linalg.norm(coarse - middle) / np.linalg.norm(middle - fine))
