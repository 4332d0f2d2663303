"""QICS's semidefinite cone and its main loop, each with one step replaced. Needs the extra."""

from typing import Any

import numpy as np
import qics
import scipy.sparse as sp

from .._base.types import Array
from .congruence import Congruence

NEAR = 1e-5  # from here on, residuals and gap fall at every step until rounding stops them
SPARSE = 0.25  # the share of nonzeros below which a product with a vector is quicker so
PATIENCE = 2  # steps after the best one


class Matrices(qics.cones.PosSemidefinite):
    """Its own Schur complement is three times slower, and compiles for seconds in each process."""

    _congruence: Congruence | None = None

    def base_congr(self, rows: Any, square: Array, root: Array) -> Array:
        if not np.isfinite(root).all():  # its Cholesky factorization would retry for ever
            raise FloatingPointError
        self._congruence = self._congruence or Congruence(rows, self.n)
        return self._congruence(np.ascontiguousarray(root))


class Solver(qics.Solver):
    """Stops once it is at the limit of its accuracy, where it would go on for a dozen steps."""

    def __init__(self, model: Any, **settings: Any) -> None:
        super().__init__(model, **settings)
        if isinstance(model.G, np.ndarray) and np.count_nonzero(model.G) < SPARSE * model.G.size:
            model.G = sp.csr_matrix(model.G)
            model.G_T = model.G.T.tocsr()

    def retrieve_best_data(self) -> None:
        """Its own rebinds `point.vec`, which leaves x, y and z, its views, at the last iterate."""
        iterate = self.point.vec
        super().retrieve_best_data()
        iterate[:] = self.point.vec
        self.point.vec = iterate

    def step_and_check(self) -> bool:
        if super().step_and_check():
            return True
        self.copy_solver_data()
        best = max(self.x_feas_best, self.y_feas_best, self.z_feas_best, self.gap_best)
        self.exit_status = "slow_progress"
        return best < NEAR and self.iter - self.best_iter >= PATIENCE
