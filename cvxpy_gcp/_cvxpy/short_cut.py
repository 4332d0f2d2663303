"""A shorter way through CVXPY's compiler, for constraints that need few of its reductions.

CVXPY's chain copies every expression twice, and analyses each copy afresh. On a small problem that
takes longer than all the solves. Here its own rules, for atoms and for their matrices, are applied
in one pass. Whatever needs more than that goes through the chain.
"""

from itertools import accumulate
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.constraints import Equality, Inequality
from cvxpy.reductions.solution import Solution

from .._linalg.types import Array
from . import atoms
from .internals import without_values
from .trees import declared_attributes, nodes, with_arguments

try:
    from cvxpy.cvxcore.python.canonInterface import get_problem_matrix
    from cvxpy.lin_ops.lin_op import CONSTANT_ID
    from cvxpy.reductions.dcp2cone.canonicalizers import CANON_METHODS
except ImportError:  # these names are private. Without them, every problem takes the chain
    CANON_METHODS = None

_KINDS = (cp.Zero, cp.NonNeg, cp.SOC, cp.PSD, cp.ExpCone)  # in the chain's order
_ATTRIBUTES = {"nonneg", "symmetric"}
_ATOMS = (
    atoms.Abs, atoms.Max, atoms.Min, atoms.Maximum, atoms.Minimum, atoms.Norm1, atoms.NormInf,
    atoms.Pnorm, atoms.QuadOverLin, atoms.Exp, atoms.Log, atoms.Log1p,
)  # fmt: skip


class NeedsChainError(Exception):
    """Something in the problem is beyond the short cut."""


class PlainProgram:
    """The same as `ConeProgram`, for real constraints without parameters or integers."""

    booleans = integers = np.zeros(0, int)

    def __init__(self, constraints: list[cp.Constraint]) -> None:
        _require(CANON_METHODS is not None)
        leaves = [node for node in nodes(*constraints) if not node.args]
        _require(not any(isinstance(leaf, cp.Parameter) for leaf in leaves))
        _require(all(constraint.is_dcp() for constraint in constraints))
        self.variables = [leaf for leaf in leaves if isinstance(leaf, cp.Variable)]
        with without_values(self.variables):
            cones, graph = _Cones(constraints).found, _Graph()
        operators = {cone.id: [*map(graph.of, cone.args)] for cone in cones}
        signs = [cp.NonNeg(v) for v in graph.variables if v.attributes["nonneg"]]
        operators |= {sign.id: [graph.of(sign.args[0])] for sign in signs}
        self.constraints = sorted([*signs, *cones], key=lambda c: _KINDS.index(type(c)))
        self.height = sum(argument.size for c in self.constraints for argument in c.args)
        self._places, self.width = _places(graph.variables)
        starts = [0, *accumulate(variable.size for variable in graph.variables)]
        matrix = get_problem_matrix(
            [operator for c in self.constraints for operator in operators[c.id]],
            starts[-1],
            {variable.id: start for variable, start in zip(graph.variables, starts)},
            {CONSTANT_ID: 1},
            {CONSTANT_ID: 0},
            self.height,
        ).tocsc()
        columns, rows = np.divmod(matrix.indices.astype(np.int64), self.height)
        folding = np.concatenate([*(p.ravel("F") for _, p in self._places), [self.width - 1]])
        self._entries = rows, folding[columns], matrix.data

    def entries(self) -> tuple[Array, Array, Array]:
        return self._entries

    def gradient(self, left: Array, right: Array, parameter: cp.Parameter) -> None:
        """Return None, since no row holds a parameter."""

    def invert(self, x: Array, duals: dict[int, Any]) -> Solution:
        values = {
            v.id: np.asarray(np.maximum(x[places], 0) if v.attributes["nonneg"] else x[places])
            for v, places in self._places
        }
        shaped = {
            c.id: np.reshape(duals[c.id], c.shape, order="F")
            for c in self.constraints
            if c.id in duals and c.shape and not isinstance(c, cp.SOC | cp.ExpCone)
        }
        return Solution(cp.OPTIMAL, 0.0, values, duals | shaped, {})


class _Cones:
    """Constraints as cones of affine expressions. Each keeps its id."""

    def __init__(self, constraints: list[cp.Constraint]) -> None:
        self.found: list[cp.Constraint] = []
        self._done: dict[int, tuple[cp.Expression, cp.Expression]] = {}
        for constraint in constraints:
            self._add(constraint)

    def _add(self, constraint: cp.Constraint) -> None:
        if type(constraint) is Equality:
            cone = cp.Zero(self._affine(constraint.expr), constr_id=constraint.id)
        elif type(constraint) is Inequality:
            cone = cp.NonNeg(-self._affine(constraint.expr), constr_id=constraint.id)
        else:
            _require(type(constraint) in _KINDS and getattr(constraint, "axis", 0) == 0)
            _require(not (isinstance(constraint, cp.ExpCone) and constraint.args[0].ndim > 1))
            cone = with_arguments(constraint, [*map(self._affine, constraint.args)])
        self.found.append(cone)

    def _affine(self, node: cp.Expression) -> cp.Expression:
        if node.is_affine():
            return node
        if id(node) not in self._done:
            _require(isinstance(node, (atoms.Affine, *_ATOMS)))
            arguments = [*map(self._affine, node.args)]
            if isinstance(node, atoms.Affine):
                image = node.copy(arguments)
            else:
                _require(type(node) in CANON_METHODS and not node.args[0].is_complex())
                image, constraints = CANON_METHODS[type(node)](node, arguments)
                for constraint in constraints:
                    self._add(constraint)
            self._done[id(node)] = node, image  # the node is kept, so that its id stays its own
        return self._done[id(node)][1]


class _Graph:
    """CVXPY's linear operators. Its own cache is not used, as a deep copy would make it stale."""

    def __init__(self) -> None:
        self.variables: list[cp.Variable] = []
        self._done: dict[Any, Any] = {}

    def of(self, node: cp.Expression) -> Any:
        key = (node.id,) if isinstance(node, cp.Variable) else id(node)
        if key not in self._done:
            _require(node.ndim <= 2 and 0 not in node.shape)
            self._done[key] = self._operator(node)
        return self._done[key]

    def _operator(self, node: cp.Expression) -> Any:
        """Return the node's linear operator, or raise if it needs CVXPY's whole chain."""
        if isinstance(node, cp.Variable):
            given = set(declared_attributes(node))
            _require(given <= _ATTRIBUTES)
            self.variables.append(node)
            return node.canonicalize()[0]
        if node.is_constant():
            _require(not node.parameters())  # as an exponent, one is no leaf
            constant = node if isinstance(node, cp.Constant) else cp.Constant(node.value)
            _require(not constant.is_complex() and constant.shape == node.shape)
            return constant.canonicalize()[0]
        _require(isinstance(node, atoms.Affine) and node._supports_cpp())
        _require(not isinstance(node, atoms.CumulativeSum))  # it needs variables of its own
        try:
            arguments = [*map(self.of, node.args)]
            operator, constraints = node.graph_implementation(
                arguments, node.shape, node.get_data()
            )
        except NotImplementedError:
            raise NeedsChainError from None
        _require(not constraints)
        return operator


def _places(variables: list[cp.Variable]) -> tuple[list[tuple[cp.Variable, Array]], int]:
    """Return the column of each entry, which mirrored entries share, and the total width."""
    found, start = [], 0
    for variable in variables:
        places = np.arange(variable.size).reshape(variable.shape, order="F")
        if variable.attributes["symmetric"]:
            upper = np.triu_indices(variable.shape[0])
            places[upper] = places[upper[::-1]] = np.arange(len(upper[0]))
        found.append((variable, np.asarray(start + places)))
        start += int(places.max()) + 1
    return found, start + 1


def _require(condition: bool) -> None:
    if not condition:
        raise NeedsChainError
