"""A demonstration: the fastest decay that one quadratic Lyapunov function proves for two modes."""

import cvxpy as cp
import numpy as np

from . import GeneralizedConeProblem


def _main() -> None:
    print("A mass on a damper, whose spring switches at will between stiffness 1 and 2.\n")
    modes = [np.array([[0, 1], [-stiffness, -1]]) for stiffness in (1, 2)]
    rate, P = cp.Variable(name="decay rate"), cp.Variable((2, 2), symmetric=True)
    decays = [A.T @ P + P @ A << -2 * rate * P for A in modes]
    GeneralizedConeProblem(cp.Maximize(rate), [*decays, P >> np.eye(2)]).solve(verbose=True)
    print(f"\nHowever it switches, sqrt(x'Px) shrinks as exp(-{rate.value:.6f} * time), for P =")
    print(P.value.round(4))


if __name__ == "__main__":
    _main()
