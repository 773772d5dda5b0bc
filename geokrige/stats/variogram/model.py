"""What all variogram models share: sums, multiples, evaluation and JSON."""

import json
import math
from collections.abc import Iterable
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from geokrige import arguments
from geokrige.engine import covariance as engine
from geokrige.engine.compiler import Array
from geokrige.errors import InputError, InputTypeError

FORMAT_VERSION = 1


class Variogram:
    """A variogram model: one structure, or a sum of them. It is immutable.

    Build one by adding structures, and scale it by multiplying with a positive number. In a sum,
    `range`, `scale`, `azimuth`, `ratio` and the like are those of the longest structure.

    Examples
    --------
    >>> import geokrige as gk
    >>> model = gk.Nugget(0.25) + gk.Spherical(partial_sill=0.5, range=900)
    >>> model.sill, model.range
    (0.75, 900.0)
    >>> gk.Variogram.from_json(model.to_json()) == model
    True
    """

    def __init__(self, structures: Iterable["Structure"]) -> None:
        self._structures = tuple(structures)

    @property
    def structures(self) -> tuple["Structure", ...]:
        """The terms of the sum, with the nugget if there is one."""
        return self._structures

    @property
    def nugget(self) -> float:
        """The jump at the origin."""
        return float(sum(s._size for s in self.structures if s.family == "nugget"))

    @property
    def partial_sill(self) -> float:
        """The sill without the nugget; infinite for linear and power models."""
        return float(sum(s.partial_sill for s in continuous(self)))

    @property
    def sill(self) -> float:
        """The total variance, with the nugget."""
        return self.nugget + sum(s.partial_sill for s in continuous(self))

    @property
    def range(self) -> float:
        """Where the correlation along the long axis reaches zero or, if it never does, exp(-3)."""
        return max(s.range for s in self.structures)

    def __getattr__(self, name: str) -> Any:
        if name in ("scale", "azimuth", "ratio", "smoothness", "slope", "exponent"):
            longest = max(self.structures, key=lambda s: s.range)
            values = {"scale": longest.range, "azimuth": 0.0, "ratio": 1.0} | longest._values
            if name in values:
                return values[name]
        raise AttributeError(f"{type(self).__name__} has no attribute {name!r}")

    def semivariance(self, distance: ArrayLike, *, azimuth: ArrayLike | None = None) -> Array:
        """Half the expected squared difference of two values this far apart.

        Parameters
        ----------
        distance
            One distance or an array of them.
        azimuth
            The direction, in degrees clockwise from north. By default, the long axis.
        """
        h, direction = np.broadcast_arrays(distance, self.azimuth if azimuth is None else azimuth)
        angle = np.radians(direction.ravel())
        lags = np.column_stack([np.sin(angle), np.cos(angle)]) * h.reshape(-1, 1)
        packed = pack(self, float(np.nanmax(np.abs(h[np.isfinite(h)]), initial=0)) or 1.0)
        values = engine.matrix(packed, np.zeros((1, 3)), engine.sites(np.vstack([[0, 0], lags])))[0]
        result = np.maximum(values[0] - values[1:], 0).reshape(h.shape)
        return np.where(np.isfinite(h), result, np.where(np.isnan(h), np.nan, self.sill))[()]

    def covariance(self, distance: ArrayLike, *, azimuth: ArrayLike | None = None) -> Array:
        """The sill minus the semivariance."""
        if math.isinf(self.sill):
            raise InputError(f"{self!r} has no sill, and so no covariance. Use semivariance().")
        return self.sill - self.semivariance(distance, azimuth=azimuth)

    def correlation(self, distance: ArrayLike, *, azimuth: ArrayLike | None = None) -> Array:
        """The covariance divided by the sill."""
        return self.covariance(distance, azimuth=azimuth) / self.sill

    def __add__(self, other: "Variogram") -> "Variogram":
        if not isinstance(other, Variogram):
            raise InputTypeError(f"Only variograms can be added, not {other!r}. Use gk.Nugget().")
        return Variogram(self.structures + other.structures)

    def __radd__(self, other: Any) -> "Variogram":
        return self if other == 0 else self + other  # so that sum() works

    def __mul__(self, factor: float) -> "Variogram":
        factor = arguments.number("A variogram's multiplier", factor, above=0)
        scaled = [resized(s, s._size * factor) for s in self.structures]
        return scaled[0] if len(scaled) == 1 else Variogram(scaled)

    __rmul__ = __mul__

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Variogram) and self.to_dict() == other.to_dict()

    def __hash__(self) -> int:
        return hash(tuple((s.family, *s._values.values()) for s in self.structures))

    def __setattr__(self, name: str, value: Any) -> None:
        if not name.startswith("_"):
            raise AttributeError(f"A variogram cannot be changed. Make a new one to set {name}.")
        super().__setattr__(name, value)

    def __repr__(self) -> str:
        return " + ".join(s._text() for s in self.structures)

    def to_dict(self) -> dict[str, Any]:
        """The content of `to_json`, as plain Python values."""
        listed = [{"family": s.family, **s._values} for s in self.structures]
        return {"format_version": FORMAT_VERSION, "structures": listed}

    def to_json(self) -> str:
        """JSON text that `from_json` reads back exactly."""
        return json.dumps(self.to_dict())

    @staticmethod
    def from_json(source: str | bytes | dict[str, Any] | list[Any]) -> "Variogram":
        """Read JSON text, its parsed form, or just a list of structures."""
        try:
            if isinstance(source, str):
                source = source.removeprefix("\ufeff")
            data = json.loads(source) if isinstance(source, str | bytes) else source
            if isinstance(data, dict):
                if data.get("format_version", FORMAT_VERSION) != FORMAT_VERSION:
                    version = data["format_version"]
                    raise InputError(f"Variogram format {version!r} needs a newer geokrige.")
                data = data["structures"]
            structures = [_structure(**entry) for entry in data]
            return sum(structures[1:], structures[0])
        except InputError:
            raise
        except (ValueError, TypeError, LookupError) as error:
            example = '{"structures": [{"family": "spherical", "partial_sill": 1, "range": 900}]}'
            raise InputError(f"This is not a variogram ({error}). One is {example}.") from None


class Structure(Variogram):
    """One term of a variogram. `_values` holds its arguments, the size first."""

    family: ClassVar[str]
    _values: dict[str, float]

    @property
    def structures(self) -> tuple["Structure", ...]:
        return (self,)

    @property
    def partial_sill(self) -> float:
        return self._values.get("partial_sill", math.inf)

    @property
    def _size(self) -> float:
        return next(iter(self._values.values()))

    def _form(self, radius: float) -> tuple[engine.Shape, float, float]:
        """The shape, scale and multiplier of a covariance for samples within `radius`."""
        raise NotImplementedError

    def _text(self) -> str:
        shown = {("range" if k == "scale" else k): v for k, v in self._values.items()}
        if "range" in shown:
            shown["range"] = self.range
        if shown.get("ratio") == 1:
            del shown["azimuth"], shown["ratio"]
        listed = ", ".join(f"{k}={float(f'{v:.4g}'):.12g}" for k, v in shown.items())
        return f"{type(self).__name__}({listed})"


def _structure(family: str, **values: Any) -> Variogram:
    from geokrige.stats.variogram.families import FAMILIES  # they build on this module

    kind: Any = FAMILIES[arguments.choice("family", family, FAMILIES)]
    return kind(**values)


def resized(structure: Structure, size: float) -> Structure:
    """The structure with another partial sill or slope."""
    kind: Any = type(structure)
    return kind(**structure._values | {next(iter(structure._values)): size})


def continuous(variogram: Variogram) -> list[Structure]:
    """The structures other than the nugget."""
    return [s for s in variogram.structures if s.family != "nugget"]


def axes(azimuth: float, ratio: float) -> Array:
    """The matrix that turns a lag into (along the long axis, across it and stretched)."""
    sin, cos = math.sin(math.radians(azimuth)), math.cos(math.radians(azimuth))
    return np.array([[sin, cos], [cos / ratio, -sin / ratio]])


def pack(variogram: Variogram, radius: float, sills: Array | None = None) -> engine.Covariance:
    """The engine's form of a variogram, for samples that lie within `radius` of some point.

    `sills` are matrices that take the place of the partial sills, for several variables.
    """
    shapes, scales, sizes = zip(*(s._form(radius) for s in variogram.structures), strict=True)
    matrices = [
        axes(s._values.get("azimuth", 0), s._values.get("ratio", 1)) / scale
        for s, scale in zip(variogram.structures, scales, strict=True)
    ]
    return engine.pack(shapes, matrices, np.reshape(sizes, (-1, 1, 1)) if sills is None else sills)


def radius_of(xy: Array) -> float:
    """The radius of a circle that holds all the points."""
    return math.hypot(np.ptp(xy[:, 0]), np.ptp(xy[:, 1])) / 2 or 1.0
