"""QICS's semidefinite cone and its main loop, each with one step replaced. Needs the extra."""

from typing import Any

import numpy as np
import qics
import scipy.sparse as sp

from .._base.types import Array
from .lyapunov_share import LyapunovShare
from .schur_share import SchurShare

NEAR = 1e-5  # from here on, residuals and gap fall at every step until rounding stops them
SPARSE = 0.25  # the share of nonzeros below which a product with a vector is quicker so
LYAPUNOV_PAYS = 24  # the order from which that structure saves time
PATIENCE = 2  # steps after the best one


class Matrices(qics.cones.PosSemidefinite):
    """Its own Schur complement is three times slower, and compiles for seconds in each process."""

    _share: SchurShare | LyapunovShare | None = None

    def base_congr(self, rows: Any, square: Array, root: Array) -> Array:
        if not np.isfinite(root).all():  # its Cholesky factorization would retry for ever
            raise FloatingPointError
        if self._share is None:
            is_large = self.n >= LYAPUNOV_PAYS and rows.shape[0] >= self.n**2 / 4
            self._share = (is_large and LyapunovShare.of(rows, self.n)) or SchurShare(rows, self.n)
        return self._share(np.ascontiguousarray(root))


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
