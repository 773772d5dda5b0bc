"""A job's survey, cut into the rows and columns of each map."""

from collections import defaultdict
from collections.abc import Iterator

import geopandas as gpd
import numpy as np
import pandas as pd

from geokrige.errors import InputError, count, recording
from geokrige.geo import columns
from geokrige.geo import crs as crss
from geokrige.geo.sources import CRSLike
from geokrige.geo.working_crs import choose, is_sphere
from geokrige.io import staging
from geokrige.io.read import read_points
from geokrige.model.method import Method, preparation_of
from geokrige.settings import Builder, Table, column_name, listed
from geokrige.survey import identifiers, long_tables
from geokrige.survey.non_detects import flag_column


def split(
    points: gpd.GeoDataFrame, group_by: object, taken: list[str]
) -> Iterator[tuple[str, str, gpd.GeoDataFrame, list[str]]]:
    """Each group's name, folder (none of those `taken`) and rows, and remarks on the grouping."""
    if group_by is None:
        yield "", "", points, []
        return
    keys = points[[column_name(points, name) for name in listed(group_by, "group_by")]]
    known = keys.notna().all(axis=1)
    if not known.any():
        raise InputError(f"group_by: no row has a value of {group_by!r}.")
    notes = (
        []
        if known.all()
        else [f"{count((~known).sum(), 'row')} of the file with no group are in no map."]
    )
    groups = keys[known].groupby(list(keys.columns), observed=True).indices
    names = [" ".join(map(_label, key if isinstance(key, tuple) else [key])) for key in groups]
    folders = staging.file_names(names, taken=taken)
    spellings = defaultdict(list)
    for name in names:
        spellings[name.strip().casefold()].append(name)
    for name, folder, rows in zip(names, folders, groups.values(), strict=True):
        alike = [n for n in spellings[name.strip().casefold()] if n != name]
        doubts = [
            f'"{other}" is a group of its own. If it is this one, spell them alike.'
            for other in alike
        ]
        yield name, folder, points.iloc[np.flatnonzero(known)[rows]], notes + doubts


def _label(key: object) -> str:
    if isinstance(key, float) and key.is_integer():
        return str(int(key))
    if isinstance(key, pd.Timestamp | np.datetime64):
        return str(pd.Timestamp(key)).removesuffix(" 00:00:00")
    return str(key)


def working_crs(points: gpd.GeoDataFrame, requested: CRSLike | None) -> CRSLike | None:
    """One CRS for all of a group's maps, so that they overlay whichever values are missing."""
    xy, crs = columns.point_coordinates(points, "Samples"), crss.parse(points.crs)
    xy = xy[np.isfinite(xy).all(axis=1)]
    with recording(silent=True):
        return choose(xy, crs, requested) if len(xy) and not is_sphere(requested) else requested


def below_detection(builder: Builder, reading: Table, values: list[str]) -> pd.DataFrame:
    """Which cells were below detection: those that the two treatments read differently."""
    names = [value for value in values if builder.points.attrs["below_detection"].get(value)]
    if not names:
        return pd.DataFrame()
    with recording(silent=True):
        kept, lost = (
            read_points(builder.survey, **Table(reading, below_detection=how))
            for how in ("limit", "missing")
        )
    return kept[names].notna() & lost[names].isna()


def for_map(
    points: gpd.GeoDataFrame,
    value: str,
    method: Method,
    censored: pd.DataFrame | None,
    notes: list[str],
    levelled: list[str],
) -> gpd.GeoDataFrame:
    """The columns that one map uses, with the reader's notes restated for its group."""
    asked = preparation_of(method)
    sources = [covariate.source for covariate in asked.covariates.values()]
    used = {value, asked.error_variance, points.active_geometry_name, *sources, *levelled}
    used.add(identifiers.column(points))
    used |= {flag_column(value, asked.censored), *long_tables.consulted(points, value)}
    own = points[[name for name in points.columns if name in used]]
    if censored is not None:
        said = [
            f"In the whole file: {text}" for text in own.attrs["column_warnings"].get(value, [])
        ]
        below = int(censored[value][own.index].sum()) if value in censored else 0
        own.attrs = own.attrs | {
            "column_warnings": {value: said + notes},
            "below_detection": {value: below},
        }
    return own
