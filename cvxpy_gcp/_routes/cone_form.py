"""The cone form, and the one constraint that may be added to it: b(x) in K.

That constraint makes the problem monotone in its level. It is proved to cut nothing, or else the
report lists it. A problem that does not declare it is solved without it, once that is seen to pay.
"""

from dataclasses import replace
from math import inf, isfinite

from .._cvxpy.internals import restore, snapshot
from .._cvxpy.trees import fingerprint
from .._model.compile.instance import Instance
from .._model.compile.limits import feasible_range
from .._model.declare.statement import Statement
from .._model.lower.model import Model
from .._options import Options
from .._report.journal import Journal
from .._report.result import Result
from .._search.bracket import Bracket
from .._search.evidence import Oracle, Reason
from ..cones import Nonnegative
from . import caveats
from .interval import INTERVAL, STOPPED, IntervalSearch, StoppedError
from .pencils import PencilRoute
from .prover import SignProver

SIGN_SOLVES = 8  # for the entries of one b. More would cost more than the search itself
BELOW = 2.0  # closed widths under the bound: where a point beats it beyond doubt
FAR_BELOW = 1e3  # times the level's size: where only a b outside its cone is likely to help


class ConeFormRoute(PencilRoute):
    """The route for the cone form. `is_declared` if b(x) in K is part of its definition."""

    def __init__(self, model: Model, as_written: Statement, is_declared: bool) -> None:
        super().__init__(model)
        self._is_declared, self._prover = is_declared, SignProver(as_written, Options(), None)

    def _solve(self, instance: Instance, options: Options, journal: Journal) -> Result:
        """Search with or without b in K, as `b_in_cone` and the proofs of it decide."""
        self._prover.restart(options, journal)
        doubtful = self._rows_in_doubt(instance, may_solve=options.b_in_cone is None)
        as_written = _AsWritten(self, instance.with_free_b(), options, journal)
        can_be_imposed = instance.pencil.holds_b[sorted(doubtful)].any()
        is_promised = self._is_declared if options.b_in_cone is None else options.b_in_cone
        if not doubtful:
            result = self.search(instance, options, journal)[0]
        elif options.b_in_cone is False or not (can_be_imposed or is_promised):
            result = as_written.solve()
        elif can_be_imposed:
            result = self._imposed(instance, doubtful, as_written)
        else:
            result = self.search(instance, options, journal)[0]
            result.assumptions = (INTERVAL, *result.assumptions)
        result.assumptions += tuple(self._prover.assumptions)
        result.side_radii += tuple(self._prover.radii)
        result.warnings += caveats.about_entrywise_matrices(instance)
        return result

    def _rows_in_doubt(self, instance: Instance, may_solve: bool) -> set[int]:
        """Return the rows whose b is not proved to stay in its cone."""
        is_kept = instance.implications.keeps_b_in_cone(feasible_range(self.model)[0])
        unsettled = [
            (branch.b, isinstance(branch.cone, Nonnegative), placed.rows)
            for placed in instance.assembler.branches
            if (branch := placed.branch).membership is not None  # a denominator has its sign
            and branch.b is not None
            and not is_kept[placed.rows].all()
        ]
        # Only signs can be proved further. That is of no use if another cone must be imposed.
        holds_b, solves = instance.pencil.holds_b, SIGN_SOLVES if may_solve else 0
        is_futile = any(not is_sign and holds_b[rows].all() for _, is_sign, rows in unsettled)
        doubtful: set[int] = set()
        for b, is_sign, rows in unsettled:
            if is_futile or not (is_sign and self._prover.is_nonneg(b, solves)):
                doubtful.update(range(rows.start, rows.stop))
        return doubtful

    def _imposed(self, instance: Instance, doubtful: set[int], as_written: "_AsWritten") -> Result:
        """Search with b in K. Unless the user asked for that, check what it cuts off."""
        options, holders = as_written.options, caveats.holders(instance, doubtful)
        result, oracle = self.search(instance, options, as_written.journal)
        if result.lower > instance.goal.value(instance.floor):
            result.assumptions = (_IMPOSED.format(holders), *result.assumptions)
        if options.b_in_cone or result.reason in STOPPED:
            return result
        if result.upper == inf:
            return self._without_a_point(result, as_written, holders)
        point = snapshot(self.model.statement.variables)
        try:
            better = self._better_level(instance, result, as_written)
        except StoppedError as stop:
            better = None
            result.reason = stop.args[0] if stop.args[0] is Reason.INTERRUPTED else result.reason
        if better is not None and not self._is_declared:
            written = as_written.solve(better)
            if written.upper < result.upper:
                written.warnings.append(_BEATEN.format(holders))
                return written
        restore(point)
        if better is not None or (oracle and oracle.has_seen_b_outside) or self._has_negative_b():
            result.warnings.append(_LEAVES.format(holders))
        return result

    def _without_a_point(self, imposed: Result, as_written: "_AsWritten", holders: str) -> Result:
        written = as_written.solve()
        if written.upper < inf:
            written.warnings.append(_NO_LEVEL.format(holders))
            return written
        is_settled = self._is_declared and written.reason not in (*STOPPED, Reason.INFEASIBLE)
        result = imposed if is_settled else written
        if written.reason is not Reason.INFEASIBLE and self._has_negative_b():
            result.warnings.append(_LEAVES.format(holders))
        return result

    def _better_level(
        self, instance: Instance, result: Result, as_written: "_AsWritten"
    ) -> float | None:
        """Return a level at which the problem as written beats the result's bound, or None."""
        goal, floor = instance.goal, instance.floor
        level = goal.level(result.lower if result.lower > -inf else result.upper)
        if not isfinite(level) or -inf < result.lower <= goal.value(floor):
            return None
        if floor == -inf:
            far = level - FAR_BELOW * max(abs(level), goal.unit)
        else:  # not the floor itself: a level of zero drops b, and may be feasible all alone
            far = floor + (level - floor) / FAR_BELOW
        for trial in (max(level - BELOW * goal.width(level), floor), far):
            if (found := as_written.try_level(trial).upper) < level - goal.width(level):
                return max(found, trial)
        return None

    def _has_negative_b(self) -> bool:
        """Whether a point of X has been seen at which an entry of b is negative."""
        coefficients = (branch.b for branch in self.model.branches if branch.membership)
        return any(1 in self._prover.points.get(fingerprint(b), ()) for b in coefficients)


class _AsWritten(IntervalSearch):
    """The pencil, with b free to leave its cone."""

    def __init__(
        self, route: PencilRoute, instance: Instance, options: Options, journal: Journal
    ) -> None:
        super().__init__(options, journal)
        self._route, self._instance = route, instance

    def bracket(self) -> Bracket:
        instance = self._instance
        return Bracket(instance.goal, instance.floor, instance.ceiling, is_monotone=False)

    def oracle(self) -> Oracle:
        options = replace(self.options, algorithm="auto")
        return self._route.oracle(self._instance, options, needs_bound=False)

    def search(self, first: float | None) -> Result:
        options = self.remaining_options()
        return self._route.search(self._instance, options, self.journal, False, first)[0]


_IMPOSED = (
    "The bound is for the problem with b(x), the level's coefficient, kept in its cone in {}. That "
    "makes the feasible levels an interval, and was not proved to cut nothing."
)
_LEAVES = (
    "The problem as written may not be quasiconvex: a point of its other constraints takes b(x), "
    "the level's coefficient, out of its cone in {}. The result is for b(x) in K. Check the "
    "objective's sense; then pass b_in_cone=True to confirm that, or b_in_cone=False to drop it."
)
_BEATEN = (
    "A point that takes b(x), the level's coefficient, out of its cone in {} beats all that keep "
    "it there. So the problem was solved as written, which is right if its feasible levels are an "
    "interval. Pass b_in_cone=False to confirm that, or b_in_cone=True to impose b(x) in K."
)
_NO_LEVEL = (
    "With b(x), the level's coefficient, kept in its cone in {}, no level was feasible. So the "
    "problem was solved as written, which is right if its feasible levels are an interval. Pass "
    "b_in_cone=False to confirm that they are, or b_in_cone=True to impose b(x) in K; or check the "
    "objective's sense."
)
