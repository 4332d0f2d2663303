"""Reports and steps as plain text."""

import sys
from math import floor, isnan, log10
from typing import Any

import cvxpy as cp

COLUMNS = ("solve", "step", "level", "theta", "slope", "lower", "upper", "status", "seconds")
_ROW = "{:>5}  {:<11}{:>15}{:>12}{:>12}{:>15}{:>15}  {:<30.30}{:>8}"


def cells(number: int, step: Any) -> tuple[str, ...]:
    """Return one step's cells, in the order of `COLUMNS`."""
    level, lower, upper = (_number(value, 8) for value in (step.level, step.lower, step.upper))
    theta, slope = _number(step.theta, 3), _number(step.slope, 3)
    return (
        str(number),
        step.kind,
        level,
        theta,
        slope,
        lower,
        upper,
        step.status,
        f"{step.seconds:.3f}",
    )


def header() -> str:
    return _ROW.format(*COLUMNS)


def row(number: int, step: Any) -> str:
    return _ROW.format(*cells(number, step))


def summary(report: Any) -> str:
    return "\n".join([*outcome(report), *notes(report)])


def notes(report: Any) -> list[str]:
    """Return the cautions and assumptions, then the rewrites, and last a harmless radius."""
    radius = _rounded_down(report.radius) if report._harmless else None
    serious = [note for note in report.assumptions if note not in report._harmless]
    return [
        *(f"Caution: {caution}" for caution in report._cautions),
        *(f"Assumed: {assumption}" for assumption in serious),
        *(f"Rewritten: {rewrite}" for rewrite in report.rewrites),
        *([f"The proof covers all points within {radius:.0e} of the solution."] if radius else []),
    ]


def show(item: Any) -> None:
    """Print it, with escapes for characters that the stream cannot encode."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    print(str(item).encode(encoding, "backslashreplace").decode(encoding), flush=True)


def outcome(report: Any) -> tuple[str, str]:
    """Return a line with the bracket, and a line on how the search ended."""
    residual = "" if isnan(report.residual) else f" Residual: {report.residual:.1g}."
    count, solving = len(report.steps), sum(step.seconds for step in report.steps)
    solves = "1 solve" if count == 1 else f"{count} solves"
    reason = report.reason.value
    if "_" not in reason.split()[0]:  # an option's name keeps its case
        reason = reason[0].upper() + reason[1:]
    return (
        f"{report.lower:.9g} <= {report.objective} <= {report.upper:.9g}",
        f"{reason}, after {solves} in {report._seconds:.3g} s, of which the solvers took "
        f"{solving:.3g} s (search: {report.search}).{residual}",
    )


def about_radius(radius: float) -> str:
    """Return the assumption that a finite radius amounts to."""
    return (
        "The constraints do not bound the variables closely, so the proof covers the points whose "
        f"entries are within {_rounded_down(radius):.0e} of the solution's."
    )


def _rounded_down(number: float) -> float:
    decade = 10.0 ** floor(log10(number)) if number > 1e-300 else 0.0
    return floor(number / decade) * decade if decade else 0.0


def label(problem: cp.Problem) -> str:
    """Return the objective's name, if the user gave one. Printing it in full would be slow."""
    objective = problem.objective.expr
    is_named = isinstance(objective, cp.Variable) and objective.name() != f"var{objective.id}"
    return getattr(objective, "label", None) or (objective.name() if is_named else "optimal value")


def _number(value: float, digits: int) -> str:
    return "-" if isnan(value) else f"{value:.{digits}g}"
