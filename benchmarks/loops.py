"""Problems from public code, on generated data, against the loop that an expert writes by hand.

Each builder returns our problem, its options, and the loop. The loops prove nothing: bisection
takes the solver's word and stops at four digits, and Dinkelbach's stops when its level does.
"""

import argparse
import contextlib
import resource
import statistics
import time
import warnings
from functools import partial

import cvxpy as cp
import numpy as np

import cvxpy_gcp  # noqa: F401

from .isolated import measure
from .tables import print_table

AS_WRITTEN = {"b_in_cone": False}


def bisection(constraints_at, good, bad, solver=cp.CLARABEL):
    level = cp.Parameter(nonneg=True)
    problem = cp.Problem(cp.Minimize(0), constraints_at(level))
    while abs(good - bad) > 1e-4 * max(good, bad):
        level.value, is_feasible = (good + bad) / 2, False
        with contextlib.suppress(cp.SolverError, ValueError):  # the second is HiGHS in doubt
            is_feasible = problem.solve(solver=solver) == 0 and problem.status == cp.OPTIMAL
        good, bad = (level.value, bad) if is_feasible else (good, level.value)
    return good


def dinkelbach(top, bottom, constraints, solver=cp.CLARABEL):
    level, last = cp.Parameter(nonneg=True, value=0.0), -1.0
    problem = cp.Problem(cp.Maximize(top - level * bottom), constraints)
    while level.value - last > 1e-6 * level.value:
        problem.solve(solver=solver)
        last, level.value = level.value, float(top.value / bottom.value)
    return level.value


def _largest_level(constraints_at, high, options, solver=cp.CLARABEL):
    level = cp.Variable()
    problem = cp.Problem(cp.Maximize(level), constraints_at(level))
    return problem, options, partial(bisection, constraints_at, 0.0, high, solver)


def _largest_ratio(top, bottom, constraints, solver=cp.CLARABEL):
    problem = cp.Problem(cp.Maximize(top / bottom), constraints)
    return problem, {}, partial(dinkelbach, top, bottom, constraints, solver)


def switched_decay(rng):
    """The form of MATLAB's gevp."""
    modes = rng.normal(size=(4, 4)) / 2 + rng.normal(size=(3, 4, 4)) / 5 - 2 * np.eye(4)
    P = cp.Variable((4, 4), symmetric=True)

    def constraints_at(rate):
        return [*(A.T @ P + P @ A << -2 * rate * P for A in modes), P >> np.eye(4)]

    return _largest_level(constraints_at, 10.0, {})


def circle_criterion(rng, margin=0.0):
    """The largest gain of three sector nonlinearities, on nine states."""
    A, B, C = -np.diag(rng.uniform(1, 12, 9)), rng.normal(size=(9, 3)), rng.normal(size=(3, 9))
    P, weights = cp.Variable((9, 9), symmetric=True), cp.Variable(3)

    def constraints_at(gain):
        corner = gain * P @ B + C.T @ cp.diag(weights)
        M = cp.bmat([[A.T @ P + P @ A, corner], [corner.T, -2 * cp.diag(weights)]])
        return [M << -margin * np.eye(12), P >> (margin or 1) * np.eye(9), weights >= margin]

    return _largest_level(constraints_at, 1000.0, AS_WRITTEN)


def uplink_power(rng, users=40):
    """The worst signal to interference ratio, with one constraint for each user."""
    leak, signal = 10 ** rng.uniform(-3, -1, (users, users)), 10 ** rng.uniform(-1, 1, users)
    power = cp.Variable(users)

    def constraints_at(ratio):
        links = (ratio * (leak[k] @ power + 0.01) <= signal[k] * power[k] for k in range(users))
        return [*links, power >= 0, power <= 1]

    return _largest_level(constraints_at, 10.0, {})


def _returns(rng, days, assets):
    return rng.normal(4e-4, 0.01, (days, assets)) + rng.normal(0, 0.008, (days, 1))


def sortino(rng):
    returns, w = _returns(rng, 1260, 20), cp.Variable(20)
    downside = cp.norm(cp.neg(returns @ w)) / 1260**0.5
    return _largest_ratio(returns.mean(0) @ w, downside, [cp.sum(w) == 1, w >= 0])


def capped_sharpe(rng, assets=300):
    returns, w = _returns(rng, 2 * assets, assets), cp.Variable(assets)
    root = np.linalg.cholesky(np.cov(returns.T)).T
    constraints = [cp.sum(w) == 1, w >= 0, w <= 3 / assets]
    return _largest_ratio(returns.mean(0) @ w, cp.norm(root @ w), constraints)


def transport(rng, plants=100, shops=100, budget=False):
    """Value for cost. The budget is a row that touches every variable."""
    shipped, (value, cost) = (
        cp.Variable((plants, shops), nonneg=True),
        rng.uniform(1, 9, (2, plants, shops)),
    )
    constraints = [cp.sum(shipped, 1) <= 1.5 * shops / plants, cp.sum(shipped, 0) >= 1]
    constraints += [cp.sum(shipped) <= 1.2 * shops] if budget else []
    top, bottom = cp.vdot(value, shipped), cp.vdot(cost, shipped) + shops
    return _largest_ratio(top, bottom, constraints, cp.HIGHS)


def calmar(rng, days=750):
    """The mean return over the largest drawdown, whose sign must be proved."""
    returns, w = _returns(rng, days, 12) + 4e-4, cp.Variable(12)
    wealth = cp.cumsum(returns @ w)
    drawdown = cp.max(cp.cummax(wealth) - wealth)
    return _largest_ratio(252 * returns.mean(0) @ w, drawdown, [cp.sum(w) == 1, w >= 0])


def beamformer(rng, antennas=8):
    """A complex gain over the norm of interference and noise."""
    h, G = (rng.normal(size=s) + 1j * rng.normal(size=s) for s in (antennas, (12, antennas)))
    w = cp.Variable(antennas, complex=True)
    return _largest_ratio(cp.real(h @ w), cp.norm(cp.hstack([G @ w, 1])), [cp.norm(w) <= 1])


def growth_factor(rng, goods=50, processes=75):
    """Von Neumann's expanding economy. Its sparse data leave no interior."""
    shape = (goods, processes)
    inputs, outputs = (rng.uniform(1, 9, shape) * (rng.random(shape) < 0.15) for _ in range(2))
    inputs[rng.integers(goods, size=processes), range(processes)] += 1
    x = cp.Variable(processes, nonneg=True)

    def constraints_at(factor):
        return [factor * (inputs @ x) <= outputs @ x, cp.sum(x) == 1]

    return _largest_level(constraints_at, 10.0, {}, cp.HIGHS)


def least_time(rng, steps=60):
    """A point mass that must come to rest at the origin. The level stands in its dynamics."""
    (place, speed), thrust = (
        (cp.Variable((steps + 1, 3)) for _ in range(2)),
        cp.Variable((steps, 3)),
    )
    start, first_speed = rng.normal(0, 100, 3), rng.normal(0, 10, 3)

    def constraints_at(duration):
        return [
            cp.diff(speed) == duration / steps * thrust,
            cp.diff(place) == duration / steps * (speed[1:] + speed[:-1]) / 2,
            *(place[0] == start, speed[0] == first_speed, place[steps] == 0, speed[steps] == 0),
            cp.norm(thrust, axis=1) <= 3,
        ]

    duration = cp.Variable(nonneg=True)
    problem = cp.Problem(cp.Minimize(duration), constraints_at(duration))
    return problem, AS_WRITTEN, partial(bisection, constraints_at, 100.0, 0.0)


def multistep_coefficient(_, steps=12, order=4):
    """The largest step that keeps a linear multistep method monotone. The level is in equations."""
    alpha, beta = cp.Variable(steps, nonneg=True), cp.Variable(steps, nonneg=True)
    powers = np.vander(np.arange(steps) / steps, order + 1, increasing=True).T
    slopes = np.arange(order + 1)[:, None] * np.roll(powers, 1, axis=0) / steps

    def constraints_at(ratio):
        return [powers @ alpha + ratio * (powers @ beta) + slopes @ beta == 1]

    return _largest_level(constraints_at, 1.0, AS_WRITTEN, cp.HIGHS)


CASES = {
    "Decay rate of three modes": switched_decay,
    "Circle criterion": circle_criterion,
    "The same, with a margin of 1e-6": partial(circle_criterion, margin=1e-6),
    "Uplink power, 40 users": uplink_power,
    "Sortino ratio": sortino,
    "Capped Sharpe ratio, 300 assets": capped_sharpe,
    "Transport, 1e4 variables": transport,
    "Calmar ratio, 750 days": calmar,
    "Complex beamformer": beamformer,
    "Growth factor, 75 processes": growth_factor,
    "Least time, 60 steps": least_time,
    "Multistep coefficient": multistep_coefficient,
}
SIZES = {
    f"1e{k}": partial(transport, plants=100, shops=10 ** (k - 2), budget=True) for k in (4, 5, 6)
}


def _seconds(run):
    start = time.process_time()
    with warnings.catch_warnings(action="ignore"):
        return run(), time.process_time() - start


def _ours(build):
    problem, options, _ = build(np.random.default_rng(0))
    value, seconds = _seconds(partial(problem.solve, method="decomposed", **options))
    return value, seconds, f"{problem.status}, {problem.solver_stats.num_iters} solves"


def _comparisons(ratios):
    for name, build in CASES.items():
        value, ours, result = min((_ours(build) for _ in range(3)), key=lambda run: run[1])
        runs = (_seconds(build(np.random.default_rng(0))[2]) for _ in range(3))
        other, theirs = min(runs, key=lambda run: run[1])
        ratios.append(theirs / ours)
        yield name, result, f"{ours:.2f} s", f"{ratios[-1]:.1f}x", f"{abs(other / value - 1):.0e}"


def _with_memory(build):
    _, seconds, result = _ours(build)
    return (
        result,
        f"{seconds:.1f} s",
        f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024} MB",
    )


def _growth(limit):
    for name, build in SIZES.items():
        found = measure(_with_memory, (build,), limit)
        yield name, *((found, "-", "-") if isinstance(found, str) else found)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--limit", type=float, default=120, help="seconds for each large problem")
    ratios = []
    print_table(["Problem", "Result", "Time", "The loop's time", "Its error"], _comparisons(ratios))
    print(f"Geometric mean: {statistics.geometric_mean(ratios):.1f}x\n")
    print_table(["Variables", "Result", "Time", "Peak memory"], _growth(parser.parse_args().limit))


if __name__ == "__main__":
    main()
