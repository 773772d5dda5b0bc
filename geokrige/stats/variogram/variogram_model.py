"""What all variogram models share: sums, multiples, evaluation and JSON.

A `Variogram` is a sum of nested structures, γ(h) = Σ γ_k(h), and a `Structure` is also a variogram
of one term. The families of structures are in `families`. Nothing here evaluates a formula:
`pack_variogram` hands the structures to the compiled engine, so that a plotted variogram is
exactly the one that kriging uses.
"""

from __future__ import annotations

import json
import math
from collections.abc import Callable, Iterable, Mapping
from types import MappingProxyType
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from geokrige import arguments, keywords
from geokrige.engine import covariance as engine
from geokrige.engine.compiler import Array
from geokrige.errors import InputError, InputTypeError
from geokrige.stats.variogram.value_scale import ValueScale, value_scale_of, with_value_scale

# The versions of the JSON format. The second is written only for a scale along z, so that other
# variograms stay readable by releases that know the first alone.
_PLANAR_FORMAT = 1
_Z_SCALE_FORMAT = 2
#: An infinite scale in JSON, which has no such number.
INFINITE = "inf"
#: Each subclass of `Structure` that names a family enters itself here.
FAMILIES: dict[str, type[Structure]] = {}


@keywords.explain_wrong_keywords
class Variogram:
    """A variogram model: how the difference between two samples grows with their distance.

    It starts at the `nugget`, the variance between samples side by side. It rises to the `sill`,
    the total variance, at the `range`, the distance at which samples stop being alike.

    Build one by adding structures such as `Nugget` and `Spherical`, and scale it by multiplying
    with a positive number. It is immutable. In a sum, `range`, `scale`, `azimuth`, `ratio` and the
    like are those of the longest structure, leaving aside any that is the same all over a level.

    Parameters
    ----------
    structures
        The terms of the sum. Adding them with ``+`` does the same.

    Examples
    --------
    >>> import geokrige as gk
    >>> variogram = gk.Nugget(0.25) + gk.Spherical(partial_sill=0.75, range=900)
    >>> variogram.nugget, variogram.sill, variogram.range
    (0.25, 1.0, 900.0)
    >>> 2 * variogram
    Nugget(partial_sill=0.5) + Spherical(partial_sill=1.5, range=900)
    """

    def __init__(self, structures: Iterable[Structure]) -> None:
        self._structures = tuple(structures)
        for structure in self._structures:
            if not isinstance(structure, Structure):
                raise InputTypeError(
                    f"A variogram is a sum of structures, not of {structure!r}. Write one as "
                    "gk.Nugget(0.1) + gk.Spherical(partial_sill=1, range=500)."
                )

    @property
    def structures(self) -> tuple[Structure, ...]:
        """The terms of the sum, with the nugget if there is one."""
        return self._structures

    @property
    def nugget(self) -> float:
        """The variance between samples side by side: the variogram's jump at distance zero."""
        return float(sum(s.partial_sill for s in self.structures if s.family == "nugget"))

    @property
    def partial_sill(self) -> float:
        """The sill without the nugget; infinite for linear and power models."""
        return float(sum(s.partial_sill for s in continuous_structures(self)))

    @property
    def sill(self) -> float:
        """The total variance, with the nugget: the height at which the variogram levels off."""
        return self.nugget + sum(s.partial_sill for s in continuous_structures(self))

    @property
    def range(self) -> float:
        """The distance at which samples stop being alike, in the direction in which it is longest.

        There the correlation reaches zero or, if it never does, exp(-3), which is about 5%.
        """
        return self._longest().range

    @property
    def z_range(self) -> float:
        """The range along depth or time: in a sum the longest that is finite, if any is."""
        return self._longest_along_z().z_range

    @property
    def z_scale(self) -> float:
        """The divisor of a lag in depth or time."""
        return self._longest_along_z().z_scale

    @property
    def scale(self) -> float:
        """The divisor of distance in the family's formula."""
        return self._parameter_of_longest("scale", self.range)

    @property
    def azimuth(self) -> float:
        """The direction of the longest range, in degrees clockwise from north."""
        return self._parameter_of_longest("azimuth", 0.0)

    @property
    def ratio(self) -> float:
        """The shortest range over the longest: 1 if it is the same in all directions."""
        return self._parameter_of_longest("ratio", 1.0)

    @property
    def smoothness(self) -> float:
        """The order of a Matérn model. Other families have none."""
        return self._parameter_of_longest("smoothness")

    @property
    def slope(self) -> float:
        """The multiplier of a linear or power model. Other families have none."""
        return self._parameter_of_longest("slope")

    @property
    def exponent(self) -> float:
        """The exponent of a power model. Other families have none."""
        return self._parameter_of_longest("exponent")

    def _longest(self) -> Structure:
        """The structure with the longest range, among those that vary on the map if any do."""
        varying = [s for s in continuous_structures(self) if s.parameters.get("scale") != math.inf]
        return max(varying or self.structures, key=lambda s: s.range)

    def _longest_along_z(self) -> Structure:
        """The structure with the longest range along z, among those that vary there if any do."""
        varying = [
            s for s in continuous_structures(self) if s.parameters.get("z_scale") != math.inf
        ]
        return max(varying or self.structures, key=lambda s: s.z_range)

    def _parameter_of_longest(self, name: str, default: float | None = None) -> float:
        value = self._longest().parameters.get(name, default)
        if value is None:
            raise AttributeError(f"{type(self).__name__} has no attribute {name!r}")
        return value

    def semivariance(
        self, distance: ArrayLike, *, azimuth: ArrayLike | None = None, z_lag: ArrayLike = 0.0
    ) -> Array:
        """Evaluate the variogram: half the expected squared difference of two values so far apart.

        Parameters
        ----------
        distance
            One distance or an array of them, in the working CRS's units.
        azimuth
            The direction, in degrees clockwise from north. By default, that of the longest range.
        z_lag
            How far apart the two places are in depth, or in days.

        Returns
        -------
        float or numpy.ndarray
            The semivariance at each distance, in the (transformed) value's unit squared.

        Examples
        --------
        >>> import geokrige as gk
        >>> variogram = gk.Nugget(0.25) + gk.Spherical(partial_sill=0.75, range=900)
        >>> variogram.semivariance([0, 1, 300, 900]).round(2).tolist()
        [0.0, 0.25, 0.61, 1.0]
        """
        azimuth = self.azimuth if azimuth is None else azimuth
        lengths, azimuths, z_lags = np.broadcast_arrays(distance, azimuth, z_lag)
        angles = np.radians(azimuths.ravel())
        unit_vectors = np.column_stack([np.sin(angles), np.cos(angles)])
        lags = unit_vectors * lengths.reshape(-1, 1)  # (lag, axis)
        if z_lags.any():
            lags = np.column_stack([lags, z_lags.ravel()])
            lengths = np.hypot(lengths, z_lags)

        # γ(h) = C(0) - C(h), from the covariances of the origin with itself and with each lag.
        is_finite = np.isfinite(lengths)
        radius = float(np.nanmax(np.abs(lengths[is_finite]), initial=0)) or 1.0
        origin = np.zeros(lags.shape[1])
        sites = engine.sites(np.vstack([origin, lags]))
        covariances = engine.covariance_matrix(pack_variogram(self, radius), sites[:1], sites)[0]
        semivariances = np.maximum(covariances[0] - covariances[1:], 0).reshape(lengths.shape)
        if_not_finite = np.where(np.isnan(lengths), np.nan, self.sill)
        return np.where(is_finite, semivariances, if_not_finite)[()]  # a scalar for a scalar

    def covariance(
        self, distance: ArrayLike, *, azimuth: ArrayLike | None = None, z_lag: ArrayLike = 0.0
    ) -> Array:
        """Find the covariance of two values so far apart. It needs a variogram with a sill.

        Parameters
        ----------
        distance
            One distance or an array of them, in the working CRS's units.
        azimuth
            The direction, in degrees clockwise from north. By default, that of the longest range.
        z_lag
            How far apart the two places are in depth, or in days.

        Returns
        -------
        float or numpy.ndarray
            The sill minus the semivariance, at each distance.

        Examples
        --------
        >>> import geokrige as gk
        >>> variogram = gk.Nugget(0.25) + gk.Spherical(partial_sill=0.75, range=900)
        >>> variogram.covariance([0, 1, 300, 900]).round(2).tolist()
        [1.0, 0.75, 0.39, 0.0]
        """
        if math.isinf(self.sill):
            raise InputError(f"{self!r} has no sill, and so no covariance. Use semivariance().")
        return self.sill - self.semivariance(distance, azimuth=azimuth, z_lag=z_lag)

    def correlation(
        self, distance: ArrayLike, *, azimuth: ArrayLike | None = None, z_lag: ArrayLike = 0.0
    ) -> Array:
        """Find the correlation of two values so far apart. It needs a variogram with a sill.

        Parameters
        ----------
        distance
            One distance or an array of them, in the working CRS's units.
        azimuth
            The direction, in degrees clockwise from north. By default, that of the longest range.
        z_lag
            How far apart the two places are in depth, or in days.

        Returns
        -------
        float or numpy.ndarray
            The covariance divided by the sill, from 0 to 1, at each distance.

        Examples
        --------
        >>> import geokrige as gk
        >>> variogram = gk.Nugget(0.25) + gk.Spherical(partial_sill=0.75, range=900)
        >>> round(float(variogram.correlation(300)), 2)
        0.39
        """
        return self.covariance(distance, azimuth=azimuth, z_lag=z_lag) / self.sill

    def __add__(self, other: Variogram) -> Variogram:
        if not isinstance(other, Variogram):
            raise InputTypeError(f"Only variograms can be added, not {other!r}. Use gk.Nugget().")
        return Variogram(self.structures + other.structures)

    def __radd__(self, other: Variogram | int) -> Variogram:
        return self if other == 0 else self + other  # type: ignore[operator]  # for sum()

    def __mul__(self, factor: float) -> Variogram:
        factor = arguments.number("A variogram's multiplier", factor, above=0)
        scaled = [with_size(s, s.parameters[_size_key(s)] * factor) for s in self.structures]
        return scaled[0] if len(scaled) == 1 else Variogram(scaled)

    __rmul__ = __mul__

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Variogram) and _entries(self) == _entries(other)

    def __hash__(self) -> int:
        return hash(tuple((s.family, *s.parameters.values()) for s in self.structures))

    def __setattr__(self, name: str, value: object) -> None:
        if not name.startswith("_"):
            raise AttributeError(f"A variogram cannot be changed. Make a new one to set {name}.")
        super().__setattr__(name, value)

    def __repr__(self) -> str:
        return " + ".join(_structure_repr(s) for s in self.structures)

    def to_dict(self) -> dict[str, Any]:
        """Give the content of `to_json` as plain Python values.

        Returns
        -------
        dict
            The "format_version" and the "structures". A fitted model's variogram also has the
            "transform" that it was fitted on.

        Examples
        --------
        >>> import geokrige as gk
        >>> variogram = gk.Nugget(0.25) + gk.Spherical(partial_sill=0.75, range=900)
        >>> variogram.to_dict()["structures"][0]
        {'family': 'nugget', 'partial_sill': 0.25}
        """
        entries = [
            {key: INFINITE if value == math.inf else value for key, value in entry.items()}
            for entry in _entries(self)
        ]
        version = _Z_SCALE_FORMAT if has_z_scale(self) else _PLANAR_FORMAT
        content: dict[str, Any] = {"format_version": version, "structures": entries}
        value_scale = value_scale_of(self)
        if value_scale is not None:
            content["transform"] = value_scale.to_dict()
        return content

    def to_json(self) -> str:
        """Write the variogram as JSON, to keep it or to use it in a command or a job file.

        Returns
        -------
        str
            Text that `from_json` reads back exactly.

        Examples
        --------
        >>> import geokrige as gk
        >>> print(gk.Nugget(0.25).to_json())
        {"format_version": 1, "structures": [{"family": "nugget", "partial_sill": 0.25}]}
        """
        return json.dumps(self.to_dict())

    @staticmethod
    def from_json(
        source: str | bytes | Mapping[str, object] | list[dict[str, object]],
    ) -> Variogram:
        """Read a variogram that `to_json` or `to_dict` wrote.

        Parameters
        ----------
        source
            JSON text, its parsed form, or just a list of structures. It is not a file's name.

        Returns
        -------
        Variogram
            The variogram, to give to a method as `variogram`.

        Examples
        --------
        >>> import geokrige as gk
        >>> gk.Variogram.from_json([{"family": "spherical", "partial_sill": 1, "range": 900}])
        Spherical(partial_sill=1, range=900)
        """
        try:
            if isinstance(source, str):
                source = source.removeprefix("\ufeff")
            content = json.loads(source) if isinstance(source, str | bytes) else source
            return _from_content(content)
        except InputError:
            raise
        except (ValueError, TypeError, LookupError) as error:
            example = '{"structures": [{"family": "spherical", "partial_sill": 1, "range": 900}]}'
            raise InputError(f"This is not a variogram ({error}). One is {example}.") from None


class PackedForm(NamedTuple):
    """A structure as the engine takes it: its covariance is multiplier · shape(lag / scale)."""

    shape: engine.CorrelationShape
    scale: float
    multiplier: float


class Structure(Variogram):
    """One term of a variogram."""

    family: ClassVar[str]
    #: What `parameters` shows. The keys are those of the JSON format.
    _values: dict[str, float]

    def __init_subclass__(cls) -> None:
        if "family" in vars(cls):
            FAMILIES.setdefault(cls.family, cls)

    @property
    def structures(self) -> tuple[Structure, ...]:
        return (self,)

    @property
    def parameters(self) -> Mapping[str, float]:
        """The arguments that make this structure again, the partial sill or slope first."""
        return MappingProxyType(self._values)

    @property
    def partial_sill(self) -> float:
        return self._values.get("partial_sill", math.inf)

    @property
    def z_range(self) -> float:
        return self.range

    @property
    def z_scale(self) -> float:
        return self._values.get("z_scale", self.scale)

    def _packed_form(self, radius: float) -> PackedForm:
        """Its covariance for the engine, for samples that lie within `radius` of some point."""
        raise NotImplementedError


def _entries(variogram: Variogram) -> list[dict[str, object]]:
    """Each structure's family and parameters."""
    return [{"family": s.family, **s.parameters} for s in variogram.structures]


def _from_content(content: Any) -> Variogram:
    """The variogram in parsed JSON, which is a whole document or only its list of structures."""
    entries = content
    value_scale = None
    if isinstance(content, dict):
        version = content.get("format_version", _PLANAR_FORMAT)
        if version not in (_PLANAR_FORMAT, _Z_SCALE_FORMAT):
            raise InputError(f"Variogram format {version!r} needs a newer geokrige.")
        entries = content["structures"]
        value_scale = ValueScale.from_dict(content.get("transform"))
    structures = [make_structure(**entry) for entry in entries]
    return with_value_scale(sum(structures[1:], structures[0]), value_scale)


def _structure_repr(structure: Structure) -> str:
    """The call that makes a structure, to four digits, and with ranges in the place of scales."""
    shown = {key.replace("scale", "range"): value for key, value in structure.parameters.items()}
    if "range" in shown:
        shown["range"] = structure.range
    if "z_range" in shown:
        shown["z_range"] = structure.z_range
    if shown.get("ratio") == 1:
        del shown["azimuth"], shown["ratio"]
    listed = ", ".join(f"{key}={float(f'{value:.4g}'):.12g}" for key, value in shown.items())
    return f"{type(structure).__name__}({listed})"


def make_structure(family: str, **parameters: float) -> Structure:
    """A structure of the named family."""
    constructor: Callable[..., Structure] = FAMILIES[arguments.choice("family", family, FAMILIES)]
    return constructor(**parameters)


def _size_key(structure: Structure) -> str:
    """The parameter that multiplies a structure: "partial_sill" or "slope"."""
    return next(iter(structure.parameters))


def with_size(structure: Structure, size: float) -> Structure:
    """The structure with another partial sill or, if it has no sill, another slope."""
    constructor: Callable[..., Structure] = type(structure)
    return constructor(**{**structure.parameters, _size_key(structure): size})


def continuous_structures(variogram: Variogram) -> list[Structure]:
    """The structures other than the nugget."""
    return [s for s in variogram.structures if s.family != "nugget"]


def has_z_scale(variogram: Variogram) -> bool:
    """Whether any structure has a separate scale along depth or time."""
    return any("z_scale" in s.parameters for s in variogram.structures)


def anisotropy_matrix(azimuth: float, ratio: float, scale: float = 1.0) -> Array:
    """The 2 × 2 matrix of geometric anisotropy, after which a structure is isotropic.

    It takes a lag (east, north) to its parts along the long axis and across it, the second divided
    by `ratio`, and both by `scale`. `azimuth` is in degrees clockwise from north.
    """
    sin = math.sin(math.radians(azimuth))
    cos = math.cos(math.radians(azimuth))
    return np.array([[sin / scale, cos / scale], [cos / ratio / scale, -sin / ratio / scale]])


def pack_variogram(
    variogram: Variogram, radius: float, sills: Array | None = None
) -> engine.Covariance:
    """The engine's form of a variogram, for samples that lie within `radius` of some point.

    The radius matters only to structures with no sill. For several variables, `sills` is
    (structure, variable, variable), and takes the place of the partial sills.
    """
    shapes = []
    matrices = []
    z_scales = []
    multipliers = []
    for structure in variogram.structures:
        form = structure._packed_form(radius)  # noqa: SLF001
        parameters = structure.parameters
        shapes.append(form.shape)
        matrices.append(
            anisotropy_matrix(parameters.get("azimuth", 0), parameters.get("ratio", 1), form.scale)
        )
        z_scales.append(parameters.get("z_scale", form.scale))
        multipliers.append(form.multiplier)
    if sills is None:
        sills = np.array(multipliers)[:, None, None]
    return engine.pack(shapes, matrices, z_scales, sills)


def radius_of(coords: Array) -> float:
    """Half the diagonal of the box round points (point, axis); 1 if they all coincide."""
    return math.hypot(*(np.ptp(axis) for axis in coords.T)) / 2 or 1.0
