"""By how much a point misses a cone for which CVXPY would find that out by a solve, to 1e-8."""

import cvxpy as cp
import numpy as np
from cvxpy.constraints import OpRelEntrConeQuad, RelEntrConeQuad

from ..._linalg.types import Array
from .membership import dense

_TINY = 1e-300  # keeps a quotient defined on the cone's boundary


def violation(constraint: cp.Constraint) -> Array:
    """Return the constraint's violation, which is not positive where it holds."""
    if isinstance(constraint, cp.PowConeND):
        return _of_power_cone(constraint)
    if isinstance(constraint, RelEntrConeQuad):
        x, y, z = (dense(argument.value) for argument in constraint.args)
        ratio = np.maximum(y, _TINY) / np.maximum(x, _TINY)
        return np.maximum(-np.maximum(x, 0) * _logarithm(ratio, constraint) - z, -np.minimum(x, y))
    if isinstance(constraint, OpRelEntrConeQuad):
        return _of_operator_entropy(constraint)
    return np.asarray(constraint.violation())


def _of_power_cone(cone: cp.PowConeND) -> Array:
    W, z, alpha = dense(cone.W.value), dense(cone.z.value), dense(cone.alpha.value)
    mean = np.prod(np.maximum(W, 0) ** alpha.reshape(W.shape), axis=cone.axis if W.ndim > 1 else 0)
    return np.append(np.abs(z).ravel() - np.ravel(mean), -W)


def _of_operator_entropy(cone: cp.Constraint) -> Array:
    """Return by how much Z + X^(1/2) log(X^(-1/2) Y X^(-1/2)) X^(1/2) misses being PSD."""
    X, Y, Z = ((M + M.conj().T) / 2 for M in (dense(argument.value) for argument in cone.args))
    spectrum, basis = np.linalg.eigh(X)
    roots = np.sqrt(np.maximum(spectrum, np.finfo(float).eps * np.abs(spectrum).max() + _TINY))
    ratios, turn = np.linalg.eigh((basis / roots).conj().T @ Y @ (basis / roots))
    frame = basis * roots @ turn
    whole = Z + frame * _logarithm(np.maximum(ratios, _TINY), cone) @ frame.conj().T
    return -np.array([np.linalg.eigvalsh(whole)[0], spectrum[0]])


def _logarithm(u: Array, cone: cp.Constraint) -> Array:
    """Return the rational log that defines these cones (Fawzi, Saunderson, Parrilo, 2019)."""
    nodes, weights = np.polynomial.legendre.leggauss(cone.m)
    excess = np.expm1(np.log(u) / 2**cone.k)[..., None]
    return 2**cone.k * (excess / ((nodes + 1) / 2 * excess + 1)) @ (weights / 2)
