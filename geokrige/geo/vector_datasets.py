"""The one way to a vector dataset's layers, be they samples, polygons or lines.

GDAL reads them, except Parquet. Around it, this finds the encoding, checks a shapefile's side
files, closes open rings, and turns GDAL's remarks into warnings.

A layer whose columns pass through to a result is read *as written*: whole numbers and truth values
stay so in spite of gaps, and no text is taken for a date or for JSON.
"""

import io
import json
import re
import warnings
from contextlib import suppress
from typing import NamedTuple

import geopandas as gpd
import pandas as pd
import pyogrio
import shapely

from geokrige.engine.compiler import Array
from geokrige.errors import FileError, MissingExtraError
from geokrige.geo import dataset_names, text_decoding
from geokrige.warning_records import issue, recording, warn
from geokrige.wording import count, rows

PARQUET_SUFFIXES = (".parquet", ".geoparquet")
#: The QGIS plugin exports each feature's ID in this field. It becomes the layer's index, under the
#: second name, so that messages name the rows as QGIS does.
_EXPORTED_ID_FIELD = "geokrige_feature_id"
FEATURE_ID = "feature ID"
JSON_SUFFIXES = (".geojson", ".json", ".geojsonl", ".geojsons")
# GDAL may have a remark for every feature.
_MOST_GDAL_REMARKS = 3
# So much of a shapefile's table shows its encoding.
_DBF_BYTES_READ = 2**24
# From here up, a float does not hold every whole number.
_FIRST_INEXACT_INTEGER = 2**53
_FIRST_INTEGER_PAST_GDAL = 2**63
_LONG_INTEGER = r"(?<![\w.+-])-?\d{19,}(?![\w.])"
_JSON_STRING = r'"[^"\\]*(?:\\.[^"\\]*)*"'


class VectorLayer(NamedTuple):
    """One layer of a dataset."""

    dataset: "VectorDataset"
    position: int
    name: str
    #: As GDAL calls it, such as "Point" or "Unknown" for mixed shapes. A plain table has "None".
    geometry_type: str


class VectorDataset:
    """A dataset by the name that GDAL opens it by, or by its file's name and its `contents`.

    What opening it finds is warned of only when a layer is read, as it may be passed over.
    """

    def __init__(
        self,
        name: str,
        contents: bytes | None = None,
        *,
        encoding: str | None = None,
        as_written: bool = False,
        is_json: bool = False,
    ) -> None:
        self.name = name
        self._file_name = re.split(r"[/\\]", name)[-1]
        self._contents = contents
        self._encoding = encoding
        self._as_written = as_written
        self._suffix = dataset_names.suffix(name)
        self._json_text = ""
        is_on_disk = contents is None and dataset_names.split(name) is not None
        with recording(silent=True) as self._opening_warnings:
            if is_json or (is_on_disk and self._suffix in JSON_SUFFIXES):
                self._decode_json()
            elif is_on_disk and self._suffix in (".shp", ".dbf"):
                self._inspect_shapefile()

    def _decode_json(self) -> None:
        """JSON should be UTF-8, but Windows programs do not always save it so."""
        data = dataset_names.read_bytes(self.name) if self._contents is None else self._contents
        text = text_decoding.decode(self._file_name, data, self._encoding)
        if self._as_written:
            text = _with_long_integers_quoted(_as_one_collection(text))
        self._json_text = text
        self._contents = text.strip().encode()
        self._encoding = None

    def _inspect_shapefile(self) -> None:
        parts = dataset_names.side_files(self.name)
        stem = dataset_names.stem(self._file_name)
        copy_all = "A shapefile is several files: copy them all."
        # Shapes without their table still make a mask, but no survey.
        required = [".shx"] if self._as_written else [".shx", ".dbf"]
        for suffix in required:
            if self._suffix == ".shp" and suffix not in parts:
                raise FileError(f'"{self._file_name}" needs "{stem}{suffix}" beside it. {copy_all}')
        if ".dbf" not in parts:
            finding = f'"{self._file_name}" has no "{stem}.dbf" beside it, and so no columns.'
            warn("shapefile-without-table", finding, copy_all)
        elif self._encoding is None:
            table = dataset_names.read_bytes(parts[".dbf"], _DBF_BYTES_READ)
            declared = dataset_names.read_bytes(parts[".cpg"]) if ".cpg" in parts else b""
            self._encoding = text_decoding.shapefile_encoding(table, declared)

    def _source(self) -> str | io.BytesIO:
        return self.name if self._contents is None else io.BytesIO(self._contents)

    def layers(self) -> list[VectorLayer]:
        """All the layers, in order."""
        stem = dataset_names.stem(self._file_name)
        if self._suffix in PARQUET_SUFFIXES:
            return [VectorLayer(self, 0, stem, "Unknown")]
        with warnings.catch_warnings(action="ignore"):  # reading a layer repeats GDAL's remarks
            listing = pyogrio.list_layers(self._source())
        # A layer that has no name of its own gets that of the copy in memory.
        return [
            VectorLayer(
                self, position, re.sub(r"^pyogrio_\w{32}$", lambda _: stem, name), str(kind)
            )
            for position, (name, kind) in enumerate(listing)
        ]

    def preview(self, layer: VectorLayer, row_count: int) -> pd.DataFrame:
        """At least a layer's first rows, with no warning."""
        with recording(silent=True), warnings.catch_warnings(action="ignore"):
            return self._read(layer, row_count)

    def read(self, layer: VectorLayer) -> pd.DataFrame:
        """A layer, which is a GeoDataFrame unless it is a plain table."""
        for record in self._opening_warnings:
            issue(record)
        with recording(silent=True) as records, warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            frame = self._read(layer, None)
        for record in records:
            issue(record)
        self._pass_on([str(entry.message) for entry in caught if entry.category is RuntimeWarning])
        self._check_for_skipped_features(len(frame))
        if _EXPORTED_ID_FIELD in frame:
            return frame.set_index(_EXPORTED_ID_FIELD).rename_axis(FEATURE_ID)
        return frame

    def _read(self, layer: VectorLayer, row_count: int | None) -> pd.DataFrame:
        if self._suffix in PARQUET_SUFFIXES:
            data = dataset_names.read_bytes(self.name)
            return read_parquet(self._file_name, data, as_written=self._as_written)
        options: dict[str, object] = {
            "layer": layer.position,
            "encoding": self._encoding,
            "max_features": row_count,
        }
        if not self._as_written:
            frame = pyogrio.read_dataframe(self._source(), on_invalid="fix", **options)
            return self._with_truths(frame, layer)
        if self._suffix in (".shp", ".shz", ".dbf"):
            options["ADJUST_TYPE"] = "YES"  # or a wide field of whole numbers is read as floats
        if self._json_text:
            options["DATE_AS_STRING"] = "YES"  # or text such as "12/03/04" is read as a date
        return self._read_as_written(options)

    def _with_truths(self, frame: pd.DataFrame, layer: VectorLayer) -> pd.DataFrame:
        """The frame with its boolean fields as such. pyogrio gives those with gaps as floats."""
        floats = frame.select_dtypes("floating")
        may_be_truths = floats.isna().any() & floats.fillna(0).isin([0, 1]).all()
        if not may_be_truths.any():
            return frame
        info = pyogrio.read_info(self._source(), layer=layer.position, encoding=self._encoding)
        for name in info["fields"][info["dtypes"] == "bool"]:
            if may_be_truths.get(name):
                frame[name] = frame[name].astype("boolean")
        return frame

    def _read_as_written(self, options: dict[str, object]) -> pd.DataFrame:
        description, feature_ids, wkb, fields = pyogrio.raw.read(
            self._source(), return_fids=True, datetime_as_string=True, **options
        )
        columns = {}
        declared_types = description["dtypes"]
        for name, declared, values in zip(
            description["fields"], declared_types, fields, strict=True
        ):
            has_gaps = declared.startswith(("int", "bool")) and values.dtype.kind == "f"
            if declared.startswith("datetime"):
                columns[name] = _as_dates(values)
            elif not has_gaps:
                columns[name] = values
            elif declared == "bool":
                columns[name] = pd.array(values, "boolean")
            elif (abs(values) >= _FIRST_INEXACT_INTEGER).any():
                columns[name] = self._exact_integers(name, options).reindex(feature_ids).array
            else:
                columns[name] = pd.array(values, "Int64")
        table = pd.DataFrame(columns, index=pd.RangeIndex(len(feature_ids)))
        if wkb is None:
            return table
        table = table.rename(columns={"geometry": "geometry_input"})
        names = table.index
        if _EXPORTED_ID_FIELD in table:
            names = pd.Index(table[_EXPORTED_ID_FIELD], name=FEATURE_ID)
        return gpd.GeoDataFrame(table, geometry=_shapes_from(wkb, names), crs=description["crs"])

    def _exact_integers(self, name: str, options: dict[str, object]) -> pd.Series:
        """A field by its features' IDs. Only without its gaps does pyogrio give it as integers."""
        quoted_name = name.replace('"', '""')
        _description, feature_ids, _wkb, (values,) = pyogrio.raw.read(
            self._source(),
            columns=[name],
            where=f'"{quoted_name}" IS NOT NULL',
            read_geometry=False,
            return_fids=True,
            **options,
        )
        return pd.Series(values, feature_ids, "Int64")

    def _pass_on(self, remarks: list[str]) -> None:
        """Warn of what GDAL said while it read."""
        for remark in list(dict.fromkeys(remarks))[:_MOST_GDAL_REMARKS]:
            if "OGR_GEOMETRY_ACCEPT_UNCLOSED_RING" in remark:
                finding = "Closed the rings that do not end at their first corner."
                warn("polygons-repaired", finding, seriousness="note")
            elif "DATE_AS_STRING" not in remark:  # an option that other kinds of JSON lack
                with_file_name = re.sub(r"/vsimem/[^ ]*", lambda _: self._file_name, remark)
                warn("gdal-remark", f"GDAL reported: {with_file_name}")

    def _check_for_skipped_features(self, row_count: int) -> None:
        """GDAL skips malformed features of GeoJSON in silence."""
        if self._json_text.count('"geometry"') <= row_count:
            return
        with suppress(ValueError, KeyError, TypeError):
            skipped_count = len(json.loads(self._json_text)["features"]) - row_count
            if skipped_count > 0:
                warn(
                    "malformed-features",
                    f"Left out {count(skipped_count, 'malformed feature')}.",
                    'Each needs "type": "Feature", a "geometry" and "properties".',
                )


def read_parquet(name: str, data: bytes, *, as_written: bool = False) -> pd.DataFrame:
    """Read GeoParquet, or plain Parquet as a table."""
    try:
        import pyarrow.parquet
    except ImportError:
        raise MissingExtraError(
            f'"{name}" is Parquet, which needs pyarrow. Install it with pip install pyarrow, or '
            "if this system has none, save the file as GeoPackage or CSV."
        ) from None
    try:
        schema = pyarrow.parquet.read_schema(io.BytesIO(data))
        read = gpd.read_parquet if b"geo" in (schema.metadata or {}) else pd.read_parquet
        frame = read(io.BytesIO(data))
        widened = [
            field.name
            for field in schema
            if pyarrow.types.is_integer(field.type) or pyarrow.types.is_boolean(field.type)
            if field.name in frame and frame[field.name].dtype.kind in "fO"
        ]
        if as_written and widened:
            exact = pd.read_parquet(
                io.BytesIO(data), columns=widened, dtype_backend="numpy_nullable"
            )
            frame = frame.assign(**{title: exact[title].array for title in widened})
    except pyarrow.ArrowException as error:  # so that callers need not import pyarrow
        raise ValueError(str(error)) from error
    return frame


def _as_one_collection(text: str) -> str:
    """A sequence of features as a collection, in which alone GDAL can leave dates as text."""
    lines = [line for line in text.replace("\x1e", "").split("\n") if line.strip()]
    with suppress(ValueError, KeyError, TypeError):
        if len(lines) > 1 and all(json.loads(line)["type"] == "Feature" for line in lines):
            return '{"type": "FeatureCollection", "features": [' + ",".join(lines) + "]}"
    return text


def _with_long_integers_quoted(text: str) -> str:
    """JSON in which whole numbers past 64 bits, which GDAL would round, are text."""

    def quote(match: re.Match[str]) -> str:
        token = match[0]
        is_kept = token.startswith('"') or abs(float(token)) < _FIRST_INTEGER_PAST_GDAL
        return token if is_kept else f'"{token}"'

    if not re.search(rf":\s*{_LONG_INTEGER}", text):
        return text
    return re.sub(f"{_JSON_STRING}|{_LONG_INTEGER}", quote, text)


def _as_dates(values: Array) -> Array | pd.Series:
    """A field of dates or times. It stays text if one column of dates cannot hold it."""
    # By its version, pandas warns of mixed time zones or refuses them.
    with suppress(ValueError, FutureWarning), warnings.catch_warnings(action="error"):
        return pd.to_datetime(pd.Series(values), format="ISO8601").dt.as_unit("ms")
    return values


def _shapes_from(wkb: Array, names: pd.Index) -> Array:
    """Shapes (row,) from well-known binary, with their rings closed; None if that is not enough."""
    shapes = shapely.from_wkb(wkb, on_invalid="fix")
    broken_rows = names[pd.isna(shapes) & pd.notna(wkb)]
    if len(broken_rows):
        warn(
            "unreadable-coordinates",
            f"Found {count(len(broken_rows), 'shape')} with too few corners to be read "
            f"({rows(broken_rows)}).",
            "Correct the file to give those rows a location.",
            rows=broken_rows,
        )
    return shapes
