"""Which samples a prediction uses."""

import math
from dataclasses import dataclass, replace
from typing import TypeAlias

from geokrige import arguments, memory
from geokrige.engine.dense import MOST_POINTS
from geokrige.engine.search import SearchLimits
from geokrige.errors import InputError, InputTypeError
from geokrige.stats.variogram.space import Space
from geokrige.stats.variogram.variogram_model import (
    Variogram,
    anisotropy_matrix,
    continuous_structures,
)
from geokrige.wording import Message, count, option, worded

#: `neighbors="auto"` uses all samples up to this many.
ALL_POINTS_UP_TO = 2000
#: The same around barriers, where a map from all samples has no shortcut and costs n² a cell.
ALL_POINTS_AROUND_BARRIERS = 500
#: The largest neighbourhood that is kriged; its cost grows with the cube of its size.
MOST_NEIGHBORS = 2000

# The automatic neighbourhood takes six samples from each octant. More would come closer to kriging
# from all samples, and take longer.
_AUTOMATIC_POINTS = 48
_AUTOMATIC_SECTORS = 8
# A large nugget weakens the screening effect, so that far samples still count.
_NOISY_NUGGET_SHARE = 0.25
_NOISY_POINTS = 96

_QGIS_LABELS = {
    "max_points": '"Neighbours"',
    "radius": '"Search radius"',
    "min_points": '"Fewest neighbours"',
    "sectors": '"Search sectors"',
}


@dataclass(frozen=True, kw_only=True)
class Neighborhood:
    """The samples around a place that its prediction uses. Give it to a method as `neighbors`.

    Parameters
    ----------
    max_points
        At most this many, the nearest first. By default there is no limit.
    radius
        Only those within this distance, in the working CRS's units. By default there is no limit.
    min_points
        With fewer than this, there is no prediction.
    sectors
        Up to 32 equal sectors, the first clockwise from north. Each gives its nearest
        ``max_points // sectors``, so that a cluster on one side cannot crowd out the others.
    follow_anisotropy
        Whether to search in an ellipse, that of the variogram's longest structure, and not in a
        circle. `radius` is then along its long axis.
    trend
        "local" estimates the mean or the trend again in each neighbourhood. "global" estimates it
        once, from all samples, and kriges the residuals.

    Examples
    --------
    >>> import geokrige as gk
    >>> nearby = gk.Neighborhood(max_points=16, radius=800, sectors=4)
    >>> method = gk.Kriging(variogram="spherical", transform="log", neighbors=nearby)
    >>> weights = method.fit(gk.datasets.meuse(), "zinc").weights((179_500, 331_000))
    >>> int((weights.abs() > 1e-9).sum())  # the samples that count
    16
    """

    max_points: int | None = None
    radius: float | None = None
    min_points: int = 1
    sectors: int = 1
    follow_anisotropy: bool = False
    trend: str = "local"

    def __post_init__(self) -> None:
        arguments.integer("sectors", self.sectors, at_least=1, at_most=32)
        arguments.integer("min_points", self.min_points, at_least=1)
        arguments.choice("trend", self.trend, ("local", "global"))
        if self.radius is not None:
            arguments.number("radius", self.radius, above=0)
        if self.max_points is None:
            if self.sectors > 1:
                max_points = field_name("max_points")
                finding = field_name("sectors") + " shares " + max_points + " out"
                raise InputError(finding + ", so give " + max_points + " too.")
            return
        arguments.integer("max_points", self.max_points, at_least=self.sectors)
        most_points = self.max_points // self.sectors * self.sectors
        if self.min_points > most_points:
            raise InputError(
                field_name("min_points", self.min_points)
                + f" is more than the {most_points} that "
                + field_name("max_points")
                + " allows."
            )


#: What a method takes as `neighbors`: "auto", "all", a count or a Neighborhood.
Neighbors: TypeAlias = str | int | Neighborhood

# What "auto" stands for until the variogram is known. It is recognized by its identity,
# so that an equal neighbourhood of the user's is left alone.
_AUTOMATIC = Neighborhood(max_points=_AUTOMATIC_POINTS, sectors=_AUTOMATIC_SECTORS, trend="global")


def field_name(name: str, value: int | None = None) -> Message:
    """A field of `Neighborhood` in a message, with its value if that is given.

    Commands and jobs give the fields by Python's names. In QGIS each has a parameter.
    """
    label = _QGIS_LABELS[name]
    if value is None:
        return worded(python=name, command=name, qgis=label)
    return worded(python=f"{name}={value}", command=f"{name}={value}", qgis=f"{label} = {value}")


def check_neighbors(neighbors: object) -> None:
    """Check a method's `neighbors` argument."""
    if isinstance(neighbors, str):
        arguments.choice("neighbors", neighbors, ("auto", "all"))
    elif not isinstance(neighbors, Neighborhood):
        try:
            arguments.integer("neighbors", neighbors, at_least=1)
        except InputTypeError:
            name = worded(python="neighbors", command=option("neighbors"))
            last_choices = worded(
                python=", a count or a gk.Neighborhood",
                command=", a count or a table such as {radius=500, max_points=24}",
                qgis=" or a count",
            )
            raise InputTypeError(
                name + ' must be "auto", "all"' + last_choices + f", not {neighbors!r}."
            ) from None


def as_neighborhood(neighbors: Neighbors) -> Neighborhood:
    """A count, "all" or a Neighborhood as a Neighborhood."""
    if isinstance(neighbors, Neighborhood):
        return neighbors
    return Neighborhood() if isinstance(neighbors, str) else Neighborhood(max_points=int(neighbors))


def for_kriging(
    neighbors: Neighbors | None, sample_count: int, all_points_up_to: int = ALL_POINTS_UP_TO
) -> Neighborhood | None:
    """The neighbourhood to krige this many samples with, or None for all of them at once.

    Raises `InputError` if it needs more samples than there are, or is too large to solve.
    """
    if neighbors is None or arguments.is_word(neighbors, "auto"):
        return None if sample_count <= all_points_up_to else _AUTOMATIC
    neighborhood = as_neighborhood(neighbors)
    if neighborhood.min_points > sample_count:
        raise InputError(
            field_name("min_points", neighborhood.min_points)
            + f", but there are only {sample_count} points."
        )
    if neighborhood.radius is not None:
        return neighborhood  # its size is checked once the samples have been searched
    per_sector = (neighborhood.max_points or sample_count) // neighborhood.sectors
    if per_sector < sample_count:
        check_size(min(per_sector * neighborhood.sectors, sample_count))
        return neighborhood
    _check_room_for_all(sample_count)
    return None


def _check_room_for_all(sample_count: int) -> None:
    """Refuse to krige from all samples if their matrix, of 8 bytes an entry, is too large."""
    remedy = "Use " + option("neighbors", "auto") + " or a count."
    if sample_count > MOST_POINTS:
        raise InputError(
            option("neighbors", "all")
            + f" on {count(sample_count, 'point')} needs a {8e-9 * sample_count**2:,.0f} GB "
            + f"matrix; the limit is {MOST_POINTS:,} points. "
            + remedy
        )
    memory.require(8 * sample_count**2, f"Kriging from all {sample_count:,} points at once", remedy)


def adapt_to_variogram(
    neighborhood: Neighborhood | None,
    variogram: Variogram,
    space: Space = Space.PLANE,
    sampling_noise: float = 0.0,
) -> Neighborhood | None:
    """Suit the automatic neighbourhood to a variogram. Any other is returned as it is.

    `sampling_noise` is the usual error variance of counts' stand-ins, which acts as a nugget does.
    """
    if neighborhood is not _AUTOMATIC:
        return neighborhood
    is_noisy = variogram.nugget + sampling_noise > _NOISY_NUGGET_SHARE * variogram.sill
    max_points = _NOISY_POINTS if is_noisy else _AUTOMATIC_POINTS
    sectors = _AUTOMATIC_SECTORS
    if space is not Space.PLANE:  # sectors are those of a plane, so more points take their place
        max_points = max_points * 4 // 3
        sectors = 1
    # Nested structures may each have an ellipse of their own, and a search can follow only one.
    has_one_ellipse = len(continuous_structures(variogram)) == 1
    return replace(
        _AUTOMATIC, max_points=max_points, sectors=sectors, follow_anisotropy=has_one_ellipse
    )


def check_size(neighbor_count: int) -> None:
    """Refuse a neighbourhood too large to krige."""
    if neighbor_count > MOST_NEIGHBORS:
        raise InputError(
            f"A neighbourhood holds {count(neighbor_count, 'point')}; the limit is "
            f"{MOST_NEIGHBORS:,}. Set a lower "
            + field_name("max_points")
            + " or "
            + field_name("radius")
            + ", or use "
            + option("neighbors", "all")
            + "."
        )


def search_limits(neighborhood: Neighborhood, variogram: Variogram | None = None) -> SearchLimits:
    """A neighbourhood as the limits of a search."""
    to_isotropic = None
    if neighborhood.follow_anisotropy and variogram is not None and variogram.ratio < 1:
        to_isotropic = tuple(anisotropy_matrix(variogram.azimuth, variogram.ratio).ravel())
    per_sector = (neighborhood.max_points or 0) // neighborhood.sectors
    radius = neighborhood.radius or math.inf
    return SearchLimits(int(per_sector), radius, int(neighborhood.sectors), to_isotropic)
