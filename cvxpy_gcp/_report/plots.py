"""Plots, which need matplotlib."""

from typing import Any

import numpy as np

from .._extras import require
from .._linalg.types import Array

FEW = 10  # solves. More crowd around the optimum, and need logarithmic axes
TICKS = 2  # on each side of zero


def pyplot() -> Any:
    return require("matplotlib.pyplot", extra="plot")


def plot_report(report: Any, ax: Any) -> Any:
    if ax is None:
        _, ax = pyplot().subplots(1, 2, figsize=(9, 3.4), layout="constrained")
    if np.iterable(ax):
        theta_axes, width_axes = ax
    else:
        theta_axes, width_axes = ax, ax.inset_axes([0.66, 0.64, 0.31, 0.32])
    _plot_theta(report, theta_axes)
    _plot_width(report, width_axes)
    return ax


def plot_line_search(
    table: list[tuple[float, float]], best: float | None, name: str, ax: Any
) -> Any:
    """Plot the pairs of argument and value. Those without a value are marked at the top."""
    ax = pyplot().subplots(layout="constrained")[1] if ax is None else ax
    arguments, values = np.array(table, float).reshape(-1, 2).T
    is_finite = np.isfinite(values)
    ax.plot(arguments, np.where(is_finite, values, np.nan), "C0o-", markersize=4, label="solves")
    if (others := arguments[~is_finite]).size:
        ax.plot(
            others, 0 * others + 0.97, "C3x", transform=ax.get_xaxis_transform(), label="no point"
        )
    if best is not None:
        ax.axvline(best, color="C2", linestyle=":", label="best")
    ax.set(xlabel=name, ylabel="value")
    ax.legend(fontsize="small")
    return ax


def _plot_theta(report: Any, ax: Any) -> None:
    """Plot theta against the level, with its tangents."""
    table = [(step.level, step.theta, step.slope) for step in report.steps]
    levels, thetas, slopes = np.array(table, float).reshape(-1, 3).T
    is_placed, is_finite = np.isfinite(levels), np.isfinite(levels + thetas)
    ax.axhline(0, color="grey", linewidth=0.8)
    ax.set(xlabel="level $t$", ylabel=r"$\theta(t)$")
    if len(levels) > FEW and np.isfinite(report.value):
        levels = levels - report.value
        _spread(ax.set_xscale, ax.xaxis, levels[is_placed])
        _spread(ax.set_yscale, ax.yaxis, thetas[is_finite])
        ax.axvline(0, color="C2", linestyle=":", label="optimum")
        ax.set(xlabel="level $t$, less the optimum")
    else:
        if np.isfinite(report.value):
            ax.axvline(report.value, color="C2", linestyle=":", label="optimum")
        _plot_tangents(levels[is_finite], thetas[is_finite], slopes[is_finite], ax)
    if is_finite.any():
        ax.plot(levels[is_finite], thetas[is_finite], "C0o", markersize=5, label="solves")
    edges = (
        (thetas == np.inf, 0.97, "C0^", r"$\theta = \infty$"),
        (thetas == -np.inf, 0.03, "C0v", r"$\theta = -\infty$"),
        (np.isnan(thetas), 0.03, "C3x", "no value"),
    )
    for is_chosen, height, style, name in edges:
        if (chosen := levels[is_chosen & is_placed]).size:
            ax.plot(
                chosen, 0 * chosen + height, style, transform=ax.get_xaxis_transform(), label=name
            )
    if ax.get_legend_handles_labels()[0]:
        ax.legend(loc="lower left" if ax.child_axes else "best", fontsize="small")


def _spread(set_scale: Any, axis: Any, values: Array) -> None:
    """Make an axis logarithmic on both sides of zero, down to all but the smallest values."""
    if (sizes := np.abs(values[values != 0])).size:
        low, high = np.floor(np.log10(np.quantile(sizes, [0.1, 1])))
        set_scale("symlog", linthresh=10**low)
        ticks = 10 ** np.round(np.linspace(low, high, TICKS + 1)[1:])
        axis.set_ticks([*-ticks[-ticks >= values.min()], 0, *ticks[ticks <= values.max()]])


def _plot_tangents(levels: Array, thetas: Array, slopes: Array, ax: Any) -> None:
    span = (np.ptp(levels) if len(levels) else 0) or 1.0
    for number, k in enumerate(np.flatnonzero(np.isfinite(slopes) & (slopes != 0))):
        stride = np.clip(-thetas[k] / slopes[k], -span, span)
        ends = np.array([min(stride, 0) - 0.08 * span, max(stride, 0) + 0.08 * span])
        name = "tangents" if number == 0 else None
        ax.plot(levels[k] + ends, thetas[k] + slopes[k] * ends, "C1", linewidth=1, label=name)


def _plot_width(report: Any, ax: Any) -> None:
    """Plot the bracket's width against the number of solves."""
    count = len(report.steps)
    widths = np.array([step.upper - step.lower for step in report.steps], float)
    numbers, is_shown = np.arange(1, count + 1), np.isfinite(widths) & (widths > 0)
    if is_shown.any():
        ax.semilogy(numbers[is_shown], widths[is_shown], "C0o-")
    for is_chosen, height, style, name in (
        (np.isinf(widths), 0.96, "C0^", "open"),
        (widths == 0, 0.04, "C0v", "zero"),
    ):
        if (chosen := numbers[is_chosen]).size:
            ax.plot(
                chosen, 0 * chosen + height, style, transform=ax.get_xaxis_transform(), label=name
            )
            ax.legend(loc="lower left", fontsize="small")
    ax.set(xlabel="solve", ylabel="bracket width", xlim=(0.5, max(count, 1) + 0.5))
    ax.locator_params(axis="x", integer=True, min_n_ticks=1)
