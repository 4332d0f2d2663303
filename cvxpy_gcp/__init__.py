"""Quasiconvex optimization for CVXPY. Importing it registers ``solve(method="decomposed")``."""

import cvxpy as _cp

from . import cones, sos
from ._membership import in_cone
from ._newton import decomposed_newton
from ._problem import GeneralizedConeProblem, Level
from ._report import Report, Step
from ._sensitivity import sensitivity
from ._solve import solve as _decomposed
from ._sweep import sweep

__all__ = [
    "GeneralizedConeProblem",
    "Level",
    "Report",
    "Step",
    "cones",
    "decomposed_newton",
    "in_cone",
    "sensitivity",
    "sos",
    "sweep",
]

_cp.Problem.register_solve("decomposed", _decomposed)
