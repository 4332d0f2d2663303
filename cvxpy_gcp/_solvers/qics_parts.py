"""QICS's semidefinite cone, model and main loop, each with one step replaced. Needs the extra."""

from itertools import pairwise
from typing import Any

import numpy as np
import qics
import scipy.sparse as sp

from .._linalg.types import Array
from .lyapunov_share import LyapunovShare
from .schur_share import SchurShare

NEAR = 1e-5  # from here on, residuals and gap fall at every step until rounding stops them
SPARSE = 0.25  # the share of nonzeros below which a product with a vector is quicker so
SCARCE = 0.01  # likewise, for the other cones' shares of the Schur complement
LYAPUNOV_PAYS = 18  # the order from which that structure saves time
RIDGE = 2e-15  # of the diagonal. Its own is absolute, and grows over many failed factorizations
PATIENCE = 2  # steps after the best one


class Matrices(qics.cones.PosSemidefinite):
    """QICS's semidefinite cone with our Schur complement, which is three times as fast."""

    _share: SchurShare | LyapunovShare | None = None

    def base_congr(self, rows: Any, square: Array, root: Array) -> Array:
        if not np.isfinite(root).all():  # its Cholesky factorization would retry for ever
            raise FloatingPointError
        if self._share is None:
            is_large = self.n >= LYAPUNOV_PAYS and rows.shape[0] >= self.n**2 / 4
            self._share = (is_large and LyapunovShare.of(rows, self.n)) or SchurShare(rows, self.n)
        share = self._share(np.ascontiguousarray(root))
        if isinstance(self._share, LyapunovShare):  # rounding can make that one indefinite
            share.flat[:: len(share) + 1] *= 1 + RIDGE
        return share


class LeanModel(qics.Model):
    """QICS's model, but G stays sparse. Making it dense would cost more than several steps."""

    G: Any
    A: Any

    def _preprocess(self, use_invhess: bool = False, init_pnt: Any = None) -> None:
        if not (self.use_G and use_invhess and self.G.nnz < SPARSE * np.prod(self.G.shape)):
            super()._preprocess(use_invhess, init_pnt)
            return
        stops = np.cumsum([0, *(np.sum(cone.dim) for cone in self.cones)])
        self.cone_idxs = [slice(*ends) for ends in pairwise(stops)]
        self.A = self.A.toarray() if sp.issparse(self.A) else self.A
        self._rescale()
        self.G, self.A_T = self.G.tocsr(), self.A.T
        self.G_T, self.A_T_dense, self.issparse = self.G.T, self.A_T, True
        self.G_T_views = [
            self.G[rows].T if isinstance(cone, Matrices) else _as_qics_would(self.G[rows].T)
            for rows, cone in zip(self.cone_idxs, self.cones)
        ]


def _as_qics_would(rows: Any) -> Any:
    return rows.tocoo() if rows.nnz < SCARCE * np.prod(rows.shape) else rows.toarray()


class Solver(qics.Solver):
    """QICS's main loop, stopped at the limit of its accuracy and not a dozen steps later."""

    def retrieve_best_data(self) -> None:
        """Restore the best iterate in place.

        Its own rebinds `point.vec`, which leaves x, y and z, its views, at the last iterate.
        """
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
