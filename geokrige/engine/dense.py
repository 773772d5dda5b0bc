"""Solves that use all samples, from one Cholesky factorization."""

from collections.abc import Callable

import numpy as np

from geokrige.engine import blas, threads
from geokrige.engine.compiler import Array
from geokrige.engine.covariance import Covariance, matrix, sites

#: Kriging from more samples than this at once is refused: the matrix alone takes 3.2 GB.
MOST_POINTS = 20_000


class Factor:
    """The Cholesky factor L of the samples' covariance matrix.

    Raises `LinAlgError` if the matrix is not positive definite.
    """

    def __init__(self, covariance: Covariance, samples: Array, noise: Array) -> None:
        self._lower = matrix(covariance, samples, samples, lower=True)
        np.einsum("ii->i", self._lower)[:] += noise
        if not self._apply(blas.cholesky):
            raise np.linalg.LinAlgError("The covariance matrix is not positive definite.")
        #: Each sample's variance given the samples before it.
        self.variances = np.diag(self._lower) ** 2

    def _apply(self, operation: Callable[[Array], bool | None]) -> bool | None:
        if len(self._lower) < 4000:
            return operation(self._lower)
        return threads.interruptibly(lambda: operation(self._lower))

    def whiten(self, columns: Array) -> Array:
        """L⁻¹ times the columns."""
        return blas.multiply(self._lower, np.array(columns, float, order="F"), inverse=True)


class Inverse(Factor):
    """L⁻¹, held explicitly: a triangular product is much faster than a triangular solve."""

    def __init__(self, covariance: Covariance, samples: Array, noise: Array) -> None:
        super().__init__(covariance, samples, noise)
        self._samples = samples
        self._apply(blas.invert)
        for i, row in enumerate(self._lower):
            row[i + 1 :] = 0

    def whiten(self, columns: Array) -> Array:
        return blas.multiply(self._lower, np.array(columns, float, order="F"))

    def transposed(self, columns: Array) -> Array:
        """L⁻ᵀ times the columns."""
        return self._lower.T @ columns

    def precision(self, rows: Array) -> Array:
        """A square block of the inverse covariance matrix."""
        return self._lower[:, rows].T @ self._lower[:, rows]

    def whole_precision(self) -> Array:
        """The inverse covariance matrix."""
        precision = self._lower.copy()
        self._apply(lambda _: blas.square(precision))
        return precision

    def precision_diagonal(self) -> Array:
        """The diagonal of the inverse covariance matrix."""
        return np.einsum("ij,ij->j", self._lower, self._lower)

    def whitened_covariances(self, covariance: Covariance, xy: Array, support: Array) -> Array:
        """L⁻¹ times the covariances between samples and targets."""
        block = matrix(covariance, sites(xy), self._samples, support)
        return blas.multiply(self._lower, block.T)

    def krige(
        self, covariance: Covariance, xy: Array, support: Array, white: Array
    ) -> tuple[Array, Array]:
        """Simple kriging of whitened columns: (column, target), and the variance explained."""
        weighted, explained = np.empty((white.shape[1], len(xy))), np.empty(len(xy))
        columns = np.ascontiguousarray(white.T)
        for part in threads.slices(len(xy), max(128, 2**19 // len(white))):
            threads.checkpoint()
            block = self.whitened_covariances(covariance, xy[part], support).T
            # BLAS multiplies by a few columns faster one at a time than together.
            few = len(columns) < 6
            weighted[:, part] = [block @ column for column in columns] if few else columns @ block.T
            explained[part] = np.einsum("ij,ij->i", block, block)
        return weighted, explained
