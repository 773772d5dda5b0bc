"""The report's pictures and tables, in the form that its template takes."""

import base64
import threading
from collections.abc import Callable, Collection, Iterable, Sequence
from typing import NamedTuple

import pandas as pd
from matplotlib.figure import Figure
from pyproj import CRS

from geokrige.engine.compiler import Array
from geokrige.errors import InputError
from geokrige.geo import crs as crss
from geokrige.model.summary import format_number
from geokrige.plot.axes import png_bytes

# Matplotlib is not thread-safe, and a batch makes its reports from threads.
_DRAWING_LOCK = threading.Lock()
_DPI = 180

#: The widths, in inches, at which a figure is drawn to go across the page or two abreast.
FULL_WIDTH = 7.4
HALF_WIDTH = 4.2
#: The width and height of a map that goes two abreast.
SMALL_MAP_SIZE = (HALF_WIDTH, 4.6)
#: A table of samples lists so many, which is short enough to share a printed page.
LISTED_SAMPLES = 5

#: Draws a figure on the axes that it is given as `ax`.
Drawer = Callable[..., object]


class ReportPicture(NamedTuple):
    name: str
    caption: str
    png_base64: str


class ReportColumn(NamedTuple):
    heading: str
    cells: Sequence[str]
    #: Whether it is set flush right.
    is_numeric: bool = False
    #: What follows each cell in brackets, if it is not empty.
    intervals: Sequence[str] = ()
    #: The position of a cell that is set in bold.
    bold_row: int | None = None


class ReportTable(NamedTuple):
    title: str
    columns: list[ReportColumn]


def try_picture(
    name: str, caption: str, draw: Drawer, size: tuple[float, float]
) -> list[ReportPicture]:
    """A list of one picture, or an empty one if the method cannot give that figure."""
    with _DRAWING_LOCK:
        figure = Figure(size)
        try:
            draw(ax=figure.subplots())
        except InputError:
            return []
        return [
            ReportPicture(name, caption, base64.b64encode(png_bytes(figure, dpi=_DPI)).decode())
        ]


def number_column(heading: str, texts: Iterable[str]) -> ReportColumn:
    """A column of numbers that are already text."""
    return ReportColumn(heading, list(texts), is_numeric=True)


def make_table(
    title: str, frame: pd.DataFrame, numeric_text_columns: Collection[str] = ()
) -> ReportTable:
    """A frame without its index. `numeric_text_columns` hold numbers that are already text."""
    columns = [
        ReportColumn(
            str(name),
            list(map(_cell_text, cells)),
            is_numeric=cells.dtype.kind in "iuf" or name in numeric_text_columns,
        )
        for name, cells in frame.items()
    ]
    return ReportTable(title, columns)


def _cell_text(cell: object) -> str:
    if pd.isna(cell):
        return ""
    return format_number(cell) if isinstance(cell, float) else str(cell)


def locations_frame(names: pd.Index, xy: Array, crs: CRS | None) -> pd.DataFrame:
    """Three columns of text: some samples' names, and their (sample, x | y) places.

    Places on the Earth are in degrees, to five decimals, which is about a metre.
    """
    frame = {str(names.name or "Row"): names.astype(str)}
    if crs is None or crs.is_engineering:
        frame["x"] = [f"{x:.8g}" for x in xy[:, 0]]
        frame["y"] = [f"{y:.8g}" for y in xy[:, 1]]
    else:
        longitudes, latitudes = crss.convert(xy, crs, crss.WGS84).T
        frame["Longitude"] = [f"{longitude:.5f}" for longitude in longitudes]
        frame["Latitude"] = [f"{latitude:.5f}" for latitude in latitudes]
    return pd.DataFrame(frame)
