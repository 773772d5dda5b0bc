"""Which variograms make sense for coordinates with more than two axes."""

import math

from geokrige.errors import InputError
from geokrige.stats.variogram.model import Structure, Variogram, continuous, has_z_scale
from geokrige.stats.variogram.space import Space


def varying_axes(structure: Structure, axes: int) -> range:
    """The axes, of so many, along which a structure is not constant."""
    given = structure.parameters
    return range(
        2 if given.get("scale") == math.inf else 0, 2 if given.get("z_scale") == math.inf else axes
    )


def check_family(kind: type[Structure], axes: int) -> None:
    """Refuse a family that could give negative variances in so many dimensions."""
    if axes > kind.most_axes:
        raise InputError(
            f'The "{kind.family}" variogram is valid in at most {kind.most_axes} dimensions, and '
            f'these samples take {axes}. Use "exponential" or "matern".'
        )


def check_axes(variogram: Variogram, axes: int, space: Space) -> None:
    """Refuse a variogram that does not suit the samples' axes."""
    if has_z_scale(variogram) and space is not Space.LAYERS:
        raise InputError(
            f"{variogram!r} has a range along z, but the samples have no depth or time. Give z= or "
            "time= in the fit, or leave z_range and z_scale out."
        )
    for structure in continuous(variogram):
        check_family(type(structure), len(varying_axes(structure, axes)))
        if space is Space.SPHERE and structure.ratio < 1:
            raise InputError(
                f"{structure!r} is anisotropic, but on the sphere no direction is the "
                "same everywhere. Leave azimuth and ratio out."
            )
