"""The variogram families, and their correlation functions.

A family's class checks its parameters, and gives its correlation ρ(h) as a `CorrelationShape` that
the engine evaluates, where h is distance divided by scale. Its semivariance is
partial_sill · (1 - ρ(h)). Shapes that take some working out follow the classes. A shape's
polynomial has its highest power first.
"""

import math
from functools import cache, lru_cache
from typing import ClassVar

import numpy as np
from scipy import special

from geokrige.arguments import number
from geokrige.engine import covariance as engine
from geokrige.engine.compiler import Array
from geokrige.engine.covariance import CorrelationShape
from geokrige.engine.vector_math import tabulate
from geokrige.errors import InputError
from geokrige.stats.variogram.variogram_model import FAMILIES as FAMILIES
from geokrige.stats.variogram.variogram_model import INFINITE, PackedForm, Structure

# A correlation that never reaches zero has its practical range where it is about 0.05.
_CORRELATION_AT_RANGE = math.exp(-3)
# With these smoothnesses, the Matérn correlation is exp(-h) times a short polynomial in h.
_MATERN_POLYNOMIALS = {0.5: (1.0,), 1.5: (1.0, 1.0), 2.5: (1 / 3, 1.0, 1.0)}
# Above this order, the Bessel function overflows at short distances.
_HIGHEST_BESSEL_ORDER = 12
# In scales. The Bessel function is infinite at zero, and underflows at about the second.
_SHORTEST_BESSEL_LAG = 1e-20
_LONGEST_BESSEL_LAG = 700
# Tabulated correlations below this are set to zero.
_NEGLIGIBLE_CORRELATION = 1e-35


def _anisotropy(azimuth: float, ratio: float) -> dict[str, float]:
    """The checked parameters of geometric anisotropy."""
    return {
        "azimuth": number("azimuth", azimuth) % 180,
        "ratio": number("ratio (the short range over the long)", ratio, above=0, at_most=1),
    }


class Nugget(Structure):
    """The nugget: the variance between samples side by side, from fine detail or from error.

    Add it to another structure. Kriging stays exact at the samples themselves.

    Parameters
    ----------
    partial_sill
        The nugget's size, in the (transformed) value's unit squared.

    Examples
    --------
    >>> import geokrige as gk
    >>> variogram = gk.Nugget(0.25) + gk.Spherical(partial_sill=0.75, range=900)
    >>> variogram.nugget, variogram.sill
    (0.25, 1.0)
    """

    family = "nugget"
    _shape = CorrelationShape(engine.NUGGET)

    def __init__(self, partial_sill: float) -> None:
        self._values = {"partial_sill": number("partial_sill", partial_sill, at_least=0)}

    @property
    def range(self) -> float:
        return 0.0

    def _packed_form(self, radius: float) -> PackedForm:
        return PackedForm(self._shape, 1.0, self.partial_sill)


class Bounded(Structure):
    """A structure that levels off at a sill. Each family describes the parameters for users."""

    _shape: ClassVar[CorrelationShape]
    _scales_in_range = 1.0

    def __init__(
        self,
        *,
        partial_sill: float,
        range: float | None = None,
        scale: float | None = None,
        azimuth: float = 0.0,
        ratio: float = 1.0,
        z_range: float | None = None,
        z_scale: float | None = None,
    ) -> None:
        if (range is None) == (scale is None):
            raise InputError(f"{type(self).__name__} needs either range or scale, but not both.")
        if z_range is not None and z_scale is not None:
            raise InputError(f"{type(self).__name__} takes z_range or z_scale, but not both.")
        has_z_range = z_range is not None or z_scale is not None
        self._values = {
            "partial_sill": number("partial_sill", partial_sill, at_least=0),
            "scale": self._checked_scale("", range, scale, may_be_infinite=has_z_range),
            **_anisotropy(azimuth, ratio),
        }
        if has_z_range:
            self._values["z_scale"] = self._checked_scale(
                "z_", z_range, z_scale, may_be_infinite=True
            )
            if self.scale == self.z_scale == math.inf:
                raise InputError(
                    f"{type(self).__name__} has an infinite range both on the map and along z, so "
                    "it is a constant. Make one of them finite."
                )

    def _checked_scale(
        self, prefix: str, range_: float | None, scale: float | None, *, may_be_infinite: bool
    ) -> float:
        """The scale, from a range if there is one. `prefix` is "z_" for the arguments along z."""
        value = scale if range_ is None else range_
        if may_be_infinite and isinstance(value, float | str) and value in (math.inf, INFINITE):
            return math.inf
        if range_ is None:
            return number(prefix + "scale", scale, above=0)
        return number(prefix + "range", range_, above=0) / self._scales_in_range

    @property
    def range(self) -> float:
        return self._values["scale"] * self._scales_in_range

    @property
    def z_range(self) -> float:
        return self.z_scale * self._scales_in_range

    def _correlation(self) -> CorrelationShape:
        return self._shape

    def _packed_form(self, radius: float) -> PackedForm:
        return PackedForm(self._correlation(), self._values["scale"], self.partial_sill)


class Spherical(Bounded):
    """The spherical variogram, which rises steadily and levels off at its range.

    Its correlation is ``1 - 1.5 h + 0.5 h³`` up to the range, with ``h = distance / range``.

    Parameters
    ----------
    partial_sill
        The variance that this structure adds, in the (transformed) value's unit squared.
    range
        The distance at which samples stop being alike, in the working CRS's units.
    scale
        Instead of `range`. In this family they are the same.
    azimuth
        The direction in which values change most slowly, in degrees clockwise from north.
    ratio
        The range across that direction over the range along it. 1 is the same in all directions.
    z_range, z_scale
        The range or the scale along depth, in its own unit, or along time, in days. By default it
        reaches as far in depth as on the map. With one of these, either it or the range on the map
        may be ``math.inf``, for no change all down a profile or all over a level.

    Examples
    --------
    >>> import geokrige as gk
    >>> gk.Spherical(partial_sill=1, range=900).semivariance([0, 300, 900]).round(2).tolist()
    [0.0, 0.48, 1.0]
    """

    family = "spherical"
    _shape = CorrelationShape(engine.COMPACT, (-0.5, 1.5, 0, 0))  # as a polynomial in 1 - h


class Exponential(Bounded):
    """The exponential variogram, for rough surfaces. It rises steeply and levels off slowly.

    Its correlation is ``exp(-distance / scale)``.

    Parameters
    ----------
    partial_sill
        The variance that this structure adds, in the (transformed) value's unit squared.
    range
        The distance at which the correlation has fallen to about 5%, in the working CRS's units.
    scale
        Instead of `range`: a third of it, which is what gstat calls the range.
    azimuth
        The direction in which values change most slowly, in degrees clockwise from north.
    ratio
        The range across that direction over the range along it. 1 is the same in all directions.
    z_range, z_scale
        The range or the scale along depth, in its own unit, or along time, in days. By default it
        reaches as far in depth as on the map. With one of these, either it or the range on the map
        may be ``math.inf``, for no change all down a profile or all over a level.

    Examples
    --------
    >>> import geokrige as gk
    >>> gk.Exponential(partial_sill=1, range=900).semivariance([0, 300, 900]).round(2).tolist()
    [0.0, 0.63, 0.95]
    """

    family = "exponential"
    _shape = CorrelationShape(engine.EXPONENTIAL)
    _scales_in_range = 3.0


class Gaussian(Bounded):
    """The Gaussian variogram, for very smooth surfaces. Use it with a `Nugget`.

    Its correlation is ``exp(-(distance / scale)²)``.

    Parameters
    ----------
    partial_sill
        The variance that this structure adds, in the (transformed) value's unit squared.
    range
        The distance at which the correlation has fallen to about 5%, in the working CRS's units.
    scale
        Instead of `range`: the range over √3, which is what gstat calls the range.
    azimuth
        The direction in which values change most slowly, in degrees clockwise from north.
    ratio
        The range across that direction over the range along it. 1 is the same in all directions.
    z_range, z_scale
        The range or the scale along depth, in its own unit, or along time, in days. By default it
        reaches as far in depth as on the map. With one of these, either it or the range on the map
        may be ``math.inf``, for no change all down a profile or all over a level.

    Examples
    --------
    >>> import geokrige as gk
    >>> gk.Gaussian(partial_sill=1, range=900).semivariance([0, 300, 900]).round(2).tolist()
    [0.0, 0.28, 0.95]
    """

    family = "gaussian"
    _shape = CorrelationShape(engine.GAUSSIAN)
    _scales_in_range = math.sqrt(3)


class Matern(Bounded):
    """The Matérn variogram, whose smoothness runs from rough to very smooth.

    Its correlation is proportional to ``h^ν K_ν(h)``, with ``h = distance / scale``.

    Parameters
    ----------
    partial_sill
        The variance that this structure adds, in the (transformed) value's unit squared.
    range
        The distance at which the correlation has fallen to about 5%, in the working CRS's units.
    scale
        Instead of `range`: the divisor of distance in the formula, which gstat calls the range.
    smoothness
        The order ν. 0.5 is the exponential model, and large values approach the Gaussian.
    azimuth
        The direction in which values change most slowly, in degrees clockwise from north.
    ratio
        The range across that direction over the range along it. 1 is the same in all directions.
    z_range, z_scale
        The range or the scale along depth, in its own unit, or along time, in days. By default it
        reaches as far in depth as on the map. With one of these, either it or the range on the map
        may be ``math.inf``, for no change all down a profile or all over a level.

    Examples
    --------
    >>> import geokrige as gk
    >>> variogram = gk.Matern(partial_sill=1, range=900, smoothness=2.5)
    >>> variogram.semivariance([0, 300, 900]).round(2).tolist()
    [0.0, 0.41, 0.95]
    """

    family = "matern"

    def __init__(
        self,
        *,
        partial_sill: float,
        range: float | None = None,
        scale: float | None = None,
        smoothness: float = 1.5,
        azimuth: float = 0.0,
        ratio: float = 1.0,
        z_range: float | None = None,
        z_scale: float | None = None,
    ) -> None:
        smoothness = number("smoothness", smoothness, at_least=0.001, at_most=1000)
        self._scales_in_range = _matern_range(smoothness)
        super().__init__(
            partial_sill=partial_sill,
            range=range,
            scale=scale,
            azimuth=azimuth,
            ratio=ratio,
            z_range=z_range,
            z_scale=z_scale,
        )
        self._values["smoothness"] = smoothness

    def _correlation(self) -> CorrelationShape:
        return _matern_shape(self._values["smoothness"])


class Circular(Bounded):
    """The circular variogram, which is like the spherical but levels off more abruptly.

    Its correlation is ``(2/π)(arccos h - h √(1 - h²))`` up to the range, with
    ``h = distance / range``. It is valid only on a plane.

    Parameters
    ----------
    partial_sill
        The variance that this structure adds, in the (transformed) value's unit squared.
    range
        The distance at which samples stop being alike, in the working CRS's units.
    scale
        Instead of `range`. In this family they are the same.
    azimuth
        The direction in which values change most slowly, in degrees clockwise from north.
    ratio
        The range across that direction over the range along it. 1 is the same in all directions.
    z_range, z_scale
        The range or the scale along depth or time. A fit with `z` or `time` refuses this family.

    Examples
    --------
    >>> import geokrige as gk
    >>> gk.Circular(partial_sill=1, range=900).semivariance([0, 300, 900]).round(2).tolist()
    [0.0, 0.42, 1.0]
    """

    family = "circular"

    def _correlation(self) -> CorrelationShape:
        return _circular_shape()


class Pentaspherical(Bounded):
    """The pentaspherical variogram, which is like the spherical but levels off more gently.

    Its correlation is ``1 - 15h/8 + 5h³/4 - 3h⁵/8`` up to the range, with ``h = distance / range``.

    Parameters
    ----------
    partial_sill
        The variance that this structure adds, in the (transformed) value's unit squared.
    range
        The distance at which samples stop being alike, in the working CRS's units.
    scale
        Instead of `range`. In this family they are the same.
    azimuth
        The direction in which values change most slowly, in degrees clockwise from north.
    ratio
        The range across that direction over the range along it. 1 is the same in all directions.
    z_range, z_scale
        The range or the scale along depth, in its own unit, or along time, in days. By default it
        reaches as far in depth as on the map. With one of these, either it or the range on the map
        may be ``math.inf``, for no change all down a profile or all over a level.

    Examples
    --------
    >>> import geokrige as gk
    >>> gk.Pentaspherical(partial_sill=1, range=900).semivariance([0, 300, 900]).round(2).tolist()
    [0.0, 0.58, 1.0]
    """

    family = "pentaspherical"
    _shape = CorrelationShape(
        engine.COMPACT, (0.375, -1.875, 2.5, 0, 0, 0)
    )  # as a polynomial in 1 - h


class Unbounded(Structure):
    """A structure that keeps rising. It has no sill, so it needs an unknown mean."""

    @property
    def range(self) -> float:
        return math.inf

    def _packed_form(self, radius: float) -> PackedForm:
        # At this scale the samples, stretched by the anisotropy, stay in the shape's unit disc.
        scale = radius / self._values["ratio"]
        exponent = self._values.get("exponent", 1.0)
        return PackedForm(_power_shape(exponent), scale, self.slope * scale**exponent)


class Linear(Unbounded):
    """The linear variogram, ``slope · distance``. It never levels off, so it has no sill or range.

    Parameters
    ----------
    slope
        The rise in semivariance for each unit of distance in the working CRS.
    azimuth
        The direction in which values change most slowly, in degrees clockwise from north.
    ratio
        Across that direction, distances are divided by this. 1 is the same in all directions.

    Examples
    --------
    >>> import geokrige as gk
    >>> gk.Linear(slope=0.002).semivariance([0, 300, 900]).round(2).tolist()
    [0.0, 0.6, 1.8]
    """

    family = "linear"

    def __init__(self, *, slope: float, azimuth: float = 0.0, ratio: float = 1.0) -> None:
        self._values = {"slope": number("slope", slope, above=0), **_anisotropy(azimuth, ratio)}


class Power(Unbounded):
    """The power variogram, ``slope · distance^exponent``. It has no sill or range.

    Parameters
    ----------
    slope
        The semivariance at one unit of distance in the working CRS.
    exponent
        Between 0 and 2. 1 is the linear model, and more gives a smoother surface.
    azimuth
        The direction in which values change most slowly, in degrees clockwise from north.
    ratio
        Across that direction, distances are divided by this. 1 is the same in all directions.

    Examples
    --------
    >>> import geokrige as gk
    >>> gk.Power(slope=0.1, exponent=0.5).semivariance([0, 100, 900]).round(2).tolist()
    [0.0, 1.0, 3.0]
    """

    family = "power"

    def __init__(
        self, *, slope: float, exponent: float, azimuth: float = 0.0, ratio: float = 1.0
    ) -> None:
        self._values = {
            "slope": number("slope", slope, above=0),
            "exponent": number("exponent", exponent, above=0, below=2),
            **_anisotropy(azimuth, ratio),
        }


@cache
def _circular_shape() -> CorrelationShape:
    """The circular correlation, as √t times a polynomial in t = 1 - h."""

    def over_root(t: Array) -> Array:
        """The correlation divided by t^1.5, which is smooth."""
        # The correlation's derivative in t is (4/π) √t √(2 - t). Integrate its binomial series,
        # whose terms at least halve, so that 60 of them reach the rounding error.
        k = np.arange(60)
        terms = special.binom(0.5, k) * (-t[:, None] / 2) ** k / (k + 1.5)
        return 4 * math.sqrt(2) / math.pi * terms.sum(axis=1)

    interpolant = np.polynomial.Chebyshev.interpolate(over_root, 14, domain=[0, 1])
    coefficients = interpolant.convert(kind=np.polynomial.Polynomial).coef
    # Their sum is the value at h = 0, which must be 1. The last zero multiplies them by t.
    return CorrelationShape(engine.COMPACT_ROOT, (*coefficients[::-1] / coefficients.sum(), 0.0))


def _matern_correlation(h: Array, smoothness: float) -> Array:
    """ρ_ν(h) = 2 (h/2)^ν K_ν(h) / Γ(ν), where K is the modified Bessel function.

    This is the formula of scikit-learn's `Matern` kernel, which cites Rasmussen and Williams
    (2006, section 4.2), but with h in the place of √(2ν) d / l.
    """
    if smoothness > _HIGHEST_BESSEL_ORDER:
        return _matern_by_recurrence(h, smoothness)
    h = np.clip(h, _SHORTEST_BESSEL_LAG, _LONGEST_BESSEL_LAG)
    value = 2 * (h / 2) ** smoothness * special.kv(smoothness, h) / special.gamma(smoothness)
    return np.where(h < _LONGEST_BESSEL_LAG, value, 0)


def _matern_by_recurrence(h: Array, smoothness: float) -> Array:
    """Rise from low orders by ρ_(ν+1) = ρ_ν + ρ_(ν-1) h² / (4ν(ν - 1)), where nothing cancels."""
    lowest_order = smoothness - math.ceil(smoothness) + 2
    previous = _matern_correlation(h, lowest_order)
    current = _matern_correlation(h, lowest_order + 1)
    for order in lowest_order + np.arange(1, math.ceil(smoothness) - 2):
        following = current + previous * h * h / (4 * order * (order - 1))
        previous = current
        current = following
    return current


@lru_cache(maxsize=32)
def _matern_shape(smoothness: float) -> CorrelationShape:
    """A closed form where there is a short one, and otherwise a table."""
    if smoothness in _MATERN_POLYNOMIALS:
        return CorrelationShape(engine.POLYNOMIAL_EXPONENTIAL, _MATERN_POLYNOMIALS[smoothness])
    table = tabulate(lambda h_squared: _matern_correlation(np.sqrt(h_squared), smoothness))
    return CorrelationShape(
        engine.TABULATED, table=np.where(abs(table) < _NEGLIGIBLE_CORRELATION, 0, table)
    )


@lru_cache(maxsize=256)
def _matern_range(smoothness: float) -> float:
    """The practical range of the Matérn correlation, in scales."""
    from scipy.optimize import brentq

    def excess(h: Array) -> Array:
        return _matern_correlation(h, smoothness) - _CORRELATION_AT_RANGE

    return brentq(excess, 1e-19, 600, xtol=1e-14)  # a bracket just within the Bessel lags


@lru_cache(maxsize=32)
def _power_shape(exponent: float) -> CorrelationShape:
    """The pseudo-covariance A - h^α of a power variogram with the exponent α.

    It is a valid covariance within a disc of radius 1 if A is at least Γ(1 + α/2) Γ(1 - α/2), and
    A is twice that. Kriging with an unknown mean gives the same answer whatever A is.
    """
    constant = 2 * math.gamma(1 + exponent / 2) * math.gamma(1 - exponent / 2)
    if exponent == 1:
        return CorrelationShape(engine.POLYNOMIAL, (-1.0, constant))
    table = tabulate(lambda h_squared: constant - h_squared ** (exponent / 2))
    return CorrelationShape(engine.TABULATED, (constant,), table)
