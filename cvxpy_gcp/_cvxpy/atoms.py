"""The classes of CVXPY's atoms.

A public name such as `cp.huber` may be a class in one release and a function in the next. So the
classes are looked up by their own names, and one that is missing matches no expression.
"""

from collections.abc import Iterator
from typing import Any

from cvxpy.atoms.atom import Atom


def _descendants(kind: type) -> Iterator[type]:
    children: list[type] = kind.__subclasses__()
    for child in children:
        yield child
        yield from _descendants(child)


_BY_NAME = {k.__name__: k for k in _descendants(Atom) if k.__module__.startswith("cvxpy.")}


def _find(*names: str) -> Any:
    return next((_BY_NAME[name] for name in names if name in _BY_NAME), type(names[0], (), {}))


# Affine
Affine = _find("AffAtom")
Add = _find("AddExpression")
Negation = _find("NegExpression")
Product = _find("MulExpression")  # of matrices, or its subclass Multiply
Multiply = _find("multiply")
Quotient = _find("DivExpression")
Sum = _find("Sum")
CumulativeSum = _find("cumsum")
Imaginary = _find("imag")
Promote = _find("Promote")
Reshape = _find("reshape")
Transpose = _find("transpose")
Wrap = _find("Wrap")
INDEXES = _find("index"), _find("special_index")
STACKS = _find("Hstack"), _find("Vstack")
# These only move entries, or repeat them.
MOVES = (*INDEXES, *STACKS, Promote, Reshape, Transpose, _find("broadcast_to"))
# Linear in all arguments together. Their base class is no such list: it holds cumprod.
LINEAR = (
    *MOVES, Add, Negation, Sum, CumulativeSum, Imaginary,
    *map(_find, ("Concatenate", "Trace", "conj", "diag_mat", "diag_vec", "real", "upper_tri")),
)  # fmt: skip
# Linear in each of two arguments.
BILINEAR = (Product, *map(_find, ("kron", "conv", "convolve")))

# Entry by entry
Elementwise = _find("Elementwise")
Abs = _find("abs")
Ceil = _find("ceil")
Exp = _find("exp")
Floor = _find("floor")
Huber = _find("huber", "HuberAtom")
Log = _find("log")
Log1p = _find("log1p")
Logistic = _find("logistic")
Maximum = _find("maximum")
Minimum = _find("minimum")
Power = _find("Power", "power")
Sign = _find("sign")

# Others
ConditionNumber = _find("condition_number")
DistanceRatio = _find("dist_ratio")
GenLambdaMax = _find("gen_lambda_max")
LambdaMax = _find("lambda_max")
Length = _find("length")
Max = _find("max")
Min = _find("min")
Norm1 = _find("norm1")
NormInf = _find("norm_inf")
Perspective = _find("perspective")
Pnorm = _find("Pnorm")
QuadForm = _find("QuadForm")
QuadOverLin = _find("quad_over_lin")
