"""`read_points`: a survey file as a GeoDataFrame."""

from collections.abc import Sequence
from decimal import Decimal
from typing import Literal

import geopandas as gpd
import numpy as np
import pandas as pd
import pyarrow as pa

from geokrige.errors import InputError
from geokrige.geo.sources import CRSLike, PathLike
from geokrige.io.read import files, names
from geokrige.io.read.column_types import Column, Columns
from geokrige.io.read.coordinates import locate
from geokrige.io.read.formats import read_table
from geokrige.io.read.notes import Notes
from geokrige.io.read.options import Options, check_options
from geokrige.io.read.point_checks import check_locations, only_points, settle_crs
from geokrige.io.read.sample_rows import free_name
from geokrige.io.read.sheet import Cells
from geokrige.survey.suspects import suspect_values


def read_points(
    path: PathLike,
    *,
    x: str | None = None,
    y: str | None = None,
    crs: CRSLike | None = None,
    layer: str | int | None = None,
    nodata: float | str | Sequence[float | str] | None = None,
    below_detection: Literal["half", "limit", "missing", "flag"] = "half",
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
) -> gpd.GeoDataFrame:
    """Read a survey of points, as it was saved.

    Separators, decimal marks, title lines, a units row and the coordinate columns are found
    from the file. Whatever is adjusted or doubtful is named in a `GeokrigeWarning`.

    Parameters
    ----------
    path
        A text table (CSV, TSV, GSLIB), a workbook (Excel, OpenDocument), GeoPackage, shapefile,
        GeoJSON, FlatGeobuf or GeoParquet. It may be zipped or gzipped.
    x, y
        The columns with the easting or longitude, and the northing or latitude. By default,
        the file's geometry, columns with usual names, or a column of well-known text.
    crs
        The CRS that the coordinates are in; nothing is reprojected. By default the file's own,
        EPSG:4326 for columns named longitude and latitude, and otherwise none.
    layer
        The layer, the sheet of a workbook or the file in an archive, by name or by position
        from 0. By default, the first with points.
    nodata
        Numbers or texts that mean "no data", beyond the usual spellings such as "NA".
    below_detection
        What a value such as "< 0.5" becomes: "half" the limit, the "limit", or "missing".
        "flag" keeps the limit, and marks it in a boolean column such as "As_censored".
    decimal
        The decimal mark, "." or ",", for numbers such as "1,250" that can be read with either.
    encoding
        The encoding of a file that is not Unicode, such as "cp1250". By default Windows-1252.

    Returns
    -------
    geopandas.GeoDataFrame
        A row a sample, numbered from 0. A row with no location has None as its geometry.
        Its ``attrs`` hold ``"units"`` and the ``"below_detection"`` counts by column, the
        ``"warnings"`` about the file, and the ``"column_warnings"`` by column.

    Examples
    --------
    >>> wells = read_points("wells.csv", crs="EPSG:4326", nodata=-9999)  # doctest: +SKIP
    >>> wells.attrs["units"]["As"]  # doctest: +SKIP
    'ug/l'
    """
    options = check_options(
        x=x,
        y=y,
        crs=crs,
        layer=layer,
        nodata=nodata,
        below=below_detection,
        decimal=decimal,
        encoding=encoding,
    )
    notes = Notes()
    table = read_table(files.existing(path), options, notes)
    if isinstance(table, pd.DataFrame):
        data, points = _from_frame(table, options, notes)
    else:
        data, points = _from_cells(table, options, notes)
    result = _assemble(data, check_locations(points, notes), notes)
    result.attrs = notes.attrs()
    notes.warn(options.below_detection)
    return result


def _from_cells(
    table: dict[str, Cells], options: Options, notes: Notes
) -> tuple[dict[str, Column], gpd.GeoSeries]:
    columns = Columns(table, options, notes)
    points, used = locate(columns, options, notes)
    data = {name: used[name] if name in used else columns.convert(name) for name in table}
    _note_codes({name: data[name] for name in data if name not in used}, notes)
    data |= _flags(columns, options)
    return {name: values for name, values in data.items() if values is not None}, points


def _from_frame(
    frame: pd.DataFrame, options: Options, notes: Notes
) -> tuple[dict[str, Column], gpd.GeoSeries]:
    """Take a table with typed columns, of which only the text needs reading."""
    if len(frame) == 0:
        raise InputError("The file has no rows. Check it, or choose another layer with layer=.")
    frame = frame.reset_index(drop=frame.index.names == [None])
    shapes = frame.geometry if isinstance(frame, gpd.GeoDataFrame) else None
    data: dict[str, Column] = {}
    for title, series in frame.items():
        if shapes is None or title != shapes.name:
            data[free_name(names.clean(str(title)), data, frame.columns, notes)] = series
    notes.units.update({name: unit for name in data if (unit := names.unit_in(name))})
    used: dict[str, Column] = {}
    unset = shapes is not None and shapes.isna().all() and names.usual_pairs(list(data))
    if shapes is None or unset or options.x is not None:
        everything = {name: _cells(series) for name, series in data.items()}
        points, used = locate(Columns(everything, options, notes), options, notes)
    else:
        points = settle_crs(only_points(shapes, notes), options.crs, notes)
    rest = _typed({name: data[name] for name in data if name not in used}, options, notes)
    _note_codes(rest, notes)
    return {name: v for name, v in (data | rest | used).items() if v is not None}, points


def _typed(data: dict[str, pd.Series], options: Options, notes: Notes) -> dict[str, Column]:
    """Read the numbers in text fields, and blank the no-data codes in numeric ones."""
    text = {name: _cells(series) for name, series in data.items() if _holds_text(name, series)}
    columns = Columns(text, options, notes)
    return {
        name: columns.convert(name) if name in text else _blanked(series, options.nodata_numbers)
        for name, series in data.items()
    } | _flags(columns, options)


def _flags(columns: Columns, options: Options) -> dict[str, Column]:
    flagged = columns.censored if options.below_detection == "flag" else {}
    return {f"{name}_censored": below for name, below in flagged.items()}


def _holds_text(name: str, series: pd.Series) -> bool:
    if series.dtype != object and not isinstance(series.dtype, pd.StringDtype):
        return False
    plain = series.dtype != object or all(
        isinstance(value, str | int | float | Decimal) and not isinstance(value, bool)
        for value in series.dropna()
    )
    return plain and not names.is_identifier(name)


def _cells(series: pd.Series) -> Cells:
    if isinstance(series.dtype, pd.StringDtype):
        return Cells.of(pa.array(series))
    if series.dtype.kind in "iuf":
        return Cells.of(pa.array(series).cast(pa.string()), series.notna().to_numpy())
    values = series.astype(object).where(series.notna(), "")
    native = np.array([isinstance(value, int | float | Decimal) for value in values])
    return Cells.of(pa.array([str(value) for value in values]), native)


def _blanked(series: pd.Series, codes: tuple[float, ...]) -> pd.Series:
    if series.dtype.kind not in "iuf" or not codes:
        return series
    with np.errstate(over="ignore"):  # compare in the column's own precision
        stored = np.array(codes, np.float32 if series.dtype == np.float32 else float)
    return series.mask(series.isin(stored))


def _note_codes(data: dict[str, Column], notes: Notes) -> None:
    for name, values in data.items():
        if values.dtype.kind in "iuf" and not names.is_identifier(name):
            floats = pd.Series(values).to_numpy(dtype=float, na_value=np.nan)
            for message in suspect_values(floats, name, range(len(floats))):
                notes.about_column(name, "code", message)


def _assemble(data: dict[str, Column], points: gpd.GeoSeries, notes: Notes) -> gpd.GeoDataFrame:
    if "geometry" in data:
        free = free_name("geometry", data, [], notes)
        data = {free if name == "geometry" else name: values for name, values in data.items()}
    return gpd.GeoDataFrame(pd.DataFrame(data, index=points.index), geometry=points)
