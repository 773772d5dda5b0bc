"""GIS formats and Parquet, through GeoPandas."""

import io
import json
import re
import warnings
from contextlib import suppress
from pathlib import Path

import geopandas as gpd
import pandas as pd
import pyarrow as pa
import pyarrow.parquet

from geokrige.errors import FileError, InputError, count
from geokrige.io.read import files
from geokrige.io.read.notes import Notes
from geokrige.io.read.options import Options

SUFFIXES = {
    *(".gpkg", ".shp", ".shz", ".dbf", ".fgb", ".gdb", ".sqlite", ".tab", ".mif"),
    *(".geojson", ".json", ".geojsonl", ".geojsons", ".gml", ".kml", ".kmz", ".gpx"),
}


def read_parquet(name: str, data: bytes) -> pd.DataFrame:
    """Read GeoParquet, or plain Parquet as a table."""
    with files.reading(name, pa.ArrowException, ValueError):
        metadata = pyarrow.parquet.read_schema(io.BytesIO(data)).metadata or {}
        return (gpd.read_parquet if b"geo" in metadata else pd.read_parquet)(io.BytesIO(data))


def read_json(name: str, data: bytes, options: Options, notes: Notes) -> pd.DataFrame:
    """Read GeoJSON, which Windows programs do not always save as UTF-8."""
    text = files.decode(name, data, options.encoding, notes)
    frame = read_layer(name, text.strip().encode(), options, notes, recoded=True)
    if text.count('"geometry"') > len(frame):  # GDAL skips malformed features in silence
        with suppress(ValueError, KeyError, TypeError):
            skipped = len(json.loads(text)["features"]) - len(frame)
            if skipped > 0:
                notes.about_file(
                    f"Left out {count(skipped, 'malformed feature')}. Each needs "
                    '"type": "Feature", a "geometry" and "properties".'
                )
    return frame


def read_layer(
    name: str, where: Path | str | bytes, options: Options, notes: Notes, *, recoded: bool = False
) -> pd.DataFrame:
    """Read the layer that `layer` names, or else the first with points."""
    extra = {} if recoded or options.encoding is None else {"encoding": options.encoding}
    with (
        files.reading(name, RuntimeError, ValueError),
        warnings.catch_warnings(record=True) as log,
    ):
        warnings.simplefilter("always")
        _require_index(where)
        layers = gpd.list_layers(_opened(where))
        chosen = _choose(name, layers, options, notes)
        layer = list(layers["name"]).index(chosen)  # GeoJSON in memory has no lasting name
        frame = gpd.read_file(_opened(where), layer=layer, engine="pyogrio", **extra)
    remarks = [str(w.message) for w in log if w.category is RuntimeWarning]
    for remark in list(dict.fromkeys(remarks))[:3]:
        notes.about_file(f"GDAL reported: {re.sub(r'/vsimem/[^ ]*', name, remark)}")
    return frame


def _opened(where: Path | str | bytes) -> Path | str | io.BytesIO:
    return io.BytesIO(where) if isinstance(where, bytes) else where


def _require_index(where: Path | str | bytes) -> None:
    if isinstance(where, Path) and where.suffix.lower() == ".shp":
        for suffix in (".shx", ".dbf"):
            if not any(where.with_suffix(s).exists() for s in (suffix, suffix.upper())):
                raise FileError(
                    f'"{where.name}" needs "{where.stem}{suffix}" beside it. A shapefile is '
                    "several files: copy them all."
                )


def _choose(name: str, layers: pd.DataFrame, options: Options, notes: Notes) -> str:
    titles = list(layers["name"])
    if not titles:
        raise InputError(f'"{name}" has no layers. Check that it is the right file.')
    if options.layer is not None:
        return files.named_layer(options.layer, titles)
    kinds = [str(kind) for kind in layers["geometry_type"]]
    for wanted in ("Point", "Unknown"):
        if found := [title for title, kind in zip(titles, kinds, strict=True) if wanted in kind]:
            return files.first_layer(found, "layer", notes)
    return files.first_layer(titles, "layer", notes)
