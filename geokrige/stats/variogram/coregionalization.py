"""The linear model of coregionalization: several variables that share their structures.

The direct or cross-variogram of variables i and j is γ_ij(h) = Σ_k B_k[i, j] g_k(h), where each g_k
is a structure with a sill of 1. If every matrix B_k is positive semi-definite, no variance of a
prediction is negative. See the gstat manual, http://www.gstat.org/manual/node47.html.
"""

from __future__ import annotations

import json
import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from geokrige import keywords
from geokrige.engine.compiler import Array
from geokrige.errors import InputError, InputTypeError
from geokrige.stats.variogram.value_scale import value_scale_of, with_value_scale
from geokrige.stats.variogram.variogram_model import Variogram, with_size

# Rounding may put an eigenvalue of a valid matrix of correlations this far below zero.
_EIGENVALUE_TOLERANCE = 1e-9


@keywords.explain_wrong_keywords
class Coregionalization:
    """The variograms of several variables and of each pair of them, for `CoKriging`.

    It is a sum of structures, each with a matrix of sills: the variables' variances on its
    diagonal, and their covariances off it.

    Parameters
    ----------
    terms
        Pairs of a structure and a symmetric, positive semi-definite matrix that multiplies it. The
        mapped variable comes first, then the secondary ones in their order.

    Attributes
    ----------
    structures
        The structures, each with a partial sill of 1.
    sills
        Their matrices, as an array of (structure, variable, variable).

    Examples
    --------
    >>> import geokrige as gk
    >>> model = gk.Coregionalization([
    ...     (gk.Nugget(1), [[0.05, 0.04], [0.04, 0.05]]),
    ...     (gk.Spherical(partial_sill=1, range=900), [[0.59, 0.53], [0.53, 0.51]]),
    ... ])
    >>> model.variogram(1)
    Nugget(partial_sill=0.05) + Spherical(partial_sill=0.51, range=900)
    """

    def __init__(self, terms: Iterable[tuple[Variogram, ArrayLike]]) -> None:
        try:
            pairs = [
                (structure, np.array(matrix, float))
                for variogram, matrix in terms
                for structure in variogram.structures
            ]
            matrices = np.stack([matrix for _, matrix in pairs])
        except (TypeError, ValueError, AttributeError):
            raise InputTypeError(
                "A coregionalization is a list of (structure, matrix) pairs, with matrices of one "
                "size."
            ) from None
        for structure, matrix in pairs:
            _check_term(structure, matrix)
        partial_sills = [structure.sill for structure, _ in pairs]
        #: The structures, each of partial sill 1.
        self.structures = tuple(with_size(structure, 1.0) for structure, _ in pairs)
        #: The sills, as (structure, variable, variable).
        self.sills: Array = matrices * np.reshape(partial_sills, (-1, 1, 1))
        self.sills.flags.writeable = False

    def variogram(self, variable: int = 0) -> Variogram:
        """Take out one variable's own variogram.

        Parameters
        ----------
        variable
            0 for the mapped variable, 1 for the first secondary one, and so on.

        Returns
        -------
        Variogram
            The structures, with that variable's sills.

        Examples
        --------
        >>> import geokrige as gk
        >>> structure = gk.Spherical(partial_sill=1, range=900)
        >>> model = gk.Coregionalization([(structure, [[0.6, 0.4], [0.4, 0.5]])])
        >>> model.variogram(1)
        Spherical(partial_sill=0.5, range=900)
        """
        partial_sills = self.sills[:, variable, variable]
        direct = Variogram(map(with_size, self.structures, partial_sills))
        # The remembered transform is that of the primary variable.
        return with_value_scale(direct, None if variable else value_scale_of(self))

    def semivariance(self, distance: ArrayLike, *, azimuth: ArrayLike | None = None) -> Array:
        """Evaluate all the variograms and cross-variograms.

        Parameters
        ----------
        distance
            One distance or an array of them, in the working CRS's units.
        azimuth
            The direction, in degrees clockwise from north. By default, that of the longest range.

        Returns
        -------
        numpy.ndarray
            A matrix for each distance, as (..., variable, variable).

        Examples
        --------
        >>> import geokrige as gk
        >>> structure = gk.Spherical(partial_sill=1, range=900)
        >>> model = gk.Coregionalization([(structure, [[0.6, 0.4], [0.4, 0.5]])])
        >>> model.semivariance(900).round(2).tolist()
        [[0.6, 0.4], [0.4, 0.5]]
        """
        by_structure = [s.semivariance(distance, azimuth=azimuth) for s in self.structures]
        return np.tensordot(by_structure, self.sills, (0, 0))

    def to_dict(self) -> dict[str, Any]:
        """Give the content of `to_json` as plain Python values.

        Returns
        -------
        dict
            The entries of `Variogram.to_dict`, and "sills", with a matrix for each structure.

        Examples
        --------
        >>> import geokrige as gk
        >>> structure = gk.Spherical(partial_sill=1, range=900)
        >>> model = gk.Coregionalization([(structure, [[0.6, 0.4], [0.4, 0.5]])])
        >>> model.to_dict()["sills"]
        [[[0.6, 0.4], [0.4, 0.5]]]
        """
        unit_variogram = with_value_scale(Variogram(self.structures), value_scale_of(self))
        return unit_variogram.to_dict() | {"sills": self.sills.tolist()}

    def to_json(self) -> str:
        """Write the coregionalization as JSON, to keep it.

        Returns
        -------
        str
            Text that `from_json` reads back exactly.

        Examples
        --------
        >>> import geokrige as gk
        >>> structure = gk.Spherical(partial_sill=1, range=900)
        >>> model = gk.Coregionalization([(structure, [[0.6, 0.4], [0.4, 0.5]])])
        >>> gk.Coregionalization.from_json(model.to_json()) == model
        True
        """
        return json.dumps(self.to_dict())

    @staticmethod
    def from_json(source: str | bytes | dict[str, Any]) -> Coregionalization:
        """Read a coregionalization that `to_json` or `to_dict` wrote.

        Parameters
        ----------
        source
            JSON text, or its parsed form. It is not a file's name.

        Returns
        -------
        Coregionalization
            The model, to give to `CoKriging` as `variogram`.

        Examples
        --------
        >>> import geokrige as gk
        >>> text = '{"structures": [{"family": "nugget", "partial_sill": 1}], "sills": [[[2]]]}'
        >>> gk.Coregionalization.from_json(text)
        Coregionalization([(Nugget(partial_sill=1), [[2.0]])])
        """
        unit_variogram = Variogram.from_json(source)
        structures = unit_variogram.structures
        data = source if isinstance(source, dict) else json.loads(source)
        if not isinstance(data, dict) or len(data.get("sills", ())) != len(structures):
            raise InputError('A coregionalization needs "sills": a matrix for each structure.')
        model = Coregionalization(zip(structures, data["sills"], strict=True))
        return with_value_scale(model, value_scale_of(unit_variogram))

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Coregionalization)
            and self.structures == other.structures
            and np.array_equal(self.sills, other.sills)
        )

    def __hash__(self) -> int:
        return hash(self.structures)

    def __repr__(self) -> str:
        rounded = np.vectorize(lambda x: float(f"{x:.4g}"))(self.sills).tolist()
        return f"Coregionalization({list(zip(self.structures, rounded, strict=True))})"


def _check_term(structure: Variogram, matrix: Array) -> None:
    """Refuse a structure with no sill, and a matrix that is no covariance of the variables."""
    subject = f"The coregionalization's matrix for {structure!r}"
    if math.isinf(structure.sill):
        raise InputError(f"A coregionalization needs structures with a sill, not {structure!r}.")
    if matrix.ndim != 2 or len(matrix) != len(matrix.T) or not np.isfinite(matrix).all():
        raise InputError(f"{subject} must be square and finite.")
    # Checking correlations makes the tolerances independent of the variables' units.
    deviations = np.sqrt(np.maximum(abs(np.diag(matrix)), 1e-150))
    correlations = matrix / np.outer(deviations, deviations)
    if not np.allclose(correlations, correlations.T):
        raise InputError(f"{subject} must be symmetric.")
    if np.linalg.eigvalsh(correlations)[0] < -_EIGENVALUE_TOLERANCE:
        raise InputError(
            f"{subject} is not positive semi-definite, so it implies negative variances. No cross "
            "sill may exceed the geometric mean of its two direct sills."
        )
