"""All that an oracle is told, once."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from ..._linalg.pencil import Pencil
from ..._linalg.types import Array
from ..._model.compile.scaling import Scaled
from ..._search.goal import Goal
from ..._verify import Implications, Point
from .programs import Form


class WarmStart(NamedTuple):
    """An earlier solve's point and dual, in the natural units of the present pencil."""

    z: Array
    dual: Array | None
    form: Form


@dataclass(frozen=True)
class Brief:
    pencil: Pencil  # as the verifier sees it
    implications: Implications
    scaled: Scaled
    goal: Goal
    floor: float
    ceiling: float
    check: Callable[[Point], float]  # a point's level in the user's terms; inf if it has none
    xi: Array | None = None  # if given, theta is the paper's, and stays one function
    start: WarmStart | None = None
    starts_near: bool = False  # the optimum, so that no solve is only to show the way
    needs_bound: bool = True  # or else any point will do
    proves_every_level: bool = False  # and not only those near the optimum
    may_drop_b: bool = False  # if b in K seems to leave no level, another search does without it
    has_freed_b: bool = False  # which could have been kept in K, unlike a Gram matrix
    has_successor: bool = False  # another solver takes over, so a few troubles are enough
