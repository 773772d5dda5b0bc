"""Covariates, and sampling them in the same way at samples and at targets."""

import os
from collections import Counter
from collections.abc import Hashable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd
from pyproj import CRS

from geokrige import arguments
from geokrige.engine.compiler import Array
from geokrige.errors import InputError, InputTypeError, suggestion
from geokrige.geo import columns, polygons, raster
from geokrige.geo import crs as crss
from geokrige.geo.sources import PolygonSource, RasterSource

_MOST_CLASSES = 200
_AS_CLASSES = "If these are classes, use gk.Covariate(..., categorical=True)."


@dataclass(frozen=True, eq=False)
class Covariate:
    """A variable known everywhere, on which the trend depends.

    Parameters
    ----------
    source
        A raster's path, an open rasterio dataset, a DataArray, a polygon layer or its path, or
        the name of a column of both the samples and the targets (for `predict` only).
    band
        The raster's band, counted from 1.
    column
        The polygon layer's attribute.
    categorical
        Whether the values are classes, each with a mean of its own.
    resampling
        "nearest" takes the cell that holds a point; "bilinear" interpolates between cell centres.
    """

    source: RasterSource | PolygonSource
    _: KW_ONLY
    band: int = 1
    column: str | None = None
    categorical: bool = False
    resampling: str = "nearest"

    def __post_init__(self) -> None:
        arguments.integer("band", self.band, at_least=1)
        arguments.choice("resampling", self.resampling, ("nearest", "bilinear"))
        if self.categorical and self.resampling != "nearest":
            raise InputError('Classes cannot be interpolated. Use resampling="nearest".')
        object.__setattr__(self, "source", raster.portable(self.source))


#: What a method's `covariates` argument takes.
CovariatesLike: TypeAlias = Mapping[str, Covariate | RasterSource | PolygonSource]


def declared(covariates: object) -> dict[str, Covariate]:
    """Check a method's `covariates` argument, and make each entry a Covariate."""
    if not isinstance(covariates, Mapping | None):
        raise InputTypeError(
            'covariates must be a dict of names and sources, such as {"dist": "dist.tif"}, not '
            f"{type(covariates).__name__}."
        )
    entries = (covariates or {}).items()
    return {str(k): v if isinstance(v, Covariate) else Covariate(v) for k, v in entries}


class Sampler:
    """One covariate, opened. Its classes are those found at the samples by `learn`."""

    def __init__(
        self, name: str, covariate: Covariate, points: pd.DataFrame, crs: CRS | None
    ) -> None:
        self.name, self.categorical, self._crs = name, covariate.categorical, crs
        self.classes: list[Hashable] | None = None
        self.layer: raster.Raster | polygons.Polygons | None = None
        source, what = covariate.source, f'Covariate "{name}"'
        self.origin = (
            os.fspath(source) if isinstance(source, str | os.PathLike) else type(source).__name__
        )
        if isinstance(source, str) and covariate.column is None and source in points.columns:
            return
        if covariate.column is None and raster.is_raster(source):
            self.layer = raster.Raster(source, covariate.band, covariate.resampling)
        elif (
            isinstance(source, str)
            and not os.path.exists(source)
            and not os.path.splitext(source)[1]
        ):
            raise InputError(
                f'{what}: "{source}" is neither a column of the points nor a file. '
                + suggestion(source, points.columns)
            )
        else:
            frame = polygons.as_frame(source, what)
            if covariate.column is None:
                raise InputError(
                    f"{what} is a vector layer. Name its attribute: gk.Covariate(layer, "
                    "column=...), or PATH#COLUMN on the command line."
                )
            self._attribute = self._cells(
                columns.column(frame, covariate.column, f"{what}'s polygons")
            )
            self.layer = polygons.Polygons(polygons.shapes_of(frame, what), crss.parse(frame.crs))
        crss.check_match(what, self.layer.crs, crs)

    def _cells(self, series: pd.Series) -> Array:
        """Numbers, or for classes the labels as they are."""
        if self.categorical and series.dtype.kind not in "iuf":
            return series.astype(object).where(series.notna(), np.nan).to_numpy()
        return columns.numbers(series, _AS_CLASSES)

    def raw(self, xy: Array, frame: pd.DataFrame | None) -> Array:
        """Numbers or labels; NaN where there is none."""
        if isinstance(self.layer, raster.Raster):
            return self.layer.sample(xy, self._crs)
        if self.layer is not None:
            return np.append(self._attribute, np.nan)[self.layer.locate(xy, self._crs)]
        if frame is None:
            raise InputError(
                f'Covariate "{self.name}" is a column of the points, so it is unknown at other '
                "places. Give it as a raster or polygon layer, or predict at points that have it."
            )
        cells = self._cells(columns.column(frame, self.origin, "The locations"))
        return cells if cells.dtype == object else np.where(np.isinf(cells), np.nan, cells)

    def learn(self, raw: Array) -> None:
        """Take the classes from the samples' values."""
        if not self.categorical:
            return
        found = sorted(pd.unique(raw), key=lambda label: (isinstance(label, str), label))
        if len(found) > _MOST_CLASSES:
            raise InputError(
                f'Covariate "{self.name}" has {len(found):,} classes at the samples; the limit is '
                f"{_MOST_CLASSES}. Merge some, or leave out categorical=True."
            )
        self.classes = found

    @property
    def labels(self) -> tuple[object, ...] | None:
        """The classes as people write them."""
        if self.classes is None:
            return None
        return tuple(int(c) if isinstance(c, float) and c.is_integer() else c for c in self.classes)

    def coded(self, raw: Array) -> Array:
        """Numbers as they are, and classes as their positions; NaN for one with no samples."""
        if self.classes is None:
            return raw
        positions = pd.Index(self.classes).get_indexer(raw)  # a shared Index is not thread-safe
        return np.where(positions < 0, np.nan, positions)


def sample(
    samplers: list[Sampler],
    xy: Array,
    frame: pd.DataFrame | None = None,
    notes: Counter[str] | None = None,
) -> Array:
    """All covariates at points, as (point, covariate). Classes with no samples are counted."""
    out = np.empty((len(xy), len(samplers)))
    for i, sampler in enumerate(samplers):
        raw = sampler.raw(xy, frame)
        out[:, i] = sampler.coded(raw)
        if sampler.categorical and notes is not None:
            message = f'"{sampler.name}" has a class with no samples, so there is no prediction.'
            notes["At {count} " + message] += int((np.isnan(out[:, i]) & pd.notna(raw)).sum())
    return out
