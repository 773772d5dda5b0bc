"""The Meuse survey, for examples.

155 topsoil samples from the flood plain of the Meuse near Stein, in the Netherlands, by Rikken and
van Rijn (1993), compiled by Edzer Pebesma. The data come from R's sp package, under the GPL,
version 2 or later.
"""

from __future__ import annotations

from pathlib import Path

import geopandas as gpd
import pandas as pd

from geokrige import arguments, keywords
from geokrige.survey.reading_notes import ReadingNotes

__all__ = ["meuse", "meuse_path"]

_FILES = {
    "points": "meuse.csv",
    "dist": "dist.tif",
    "ffreq": "ffreq.tif",
    "soil": "soil.tif",
    "area": "area.geojson",
}


@keywords.explain_wrong_keywords
def meuse_path(name: str) -> Path:
    """Find one of the Meuse survey's files, which are installed with the package.

    Parameters
    ----------
    name
        "points" (a CSV table); the rasters "dist" (normalized distance to the river), "ffreq"
        (flood class) or "soil" (soil class); or "area" (the study area's polygon).

    Returns
    -------
    pathlib.Path
        The file, to use as a survey, a covariate or a mask.

    Examples
    --------
    >>> import geokrige as gk
    >>> gk.datasets.meuse_path("dist").name
    'dist.tif'
    """
    package = Path(__file__).parent
    data_folder = package / "data"
    if not data_folder.is_dir():  # a wheel has it inside the package, and a checkout next to it
        data_folder = package.parent / "data"
    file_name = _FILES[arguments.choice("name", name, _FILES)]
    return data_folder / "meuse" / file_name


@keywords.explain_wrong_keywords
def meuse() -> gpd.GeoDataFrame:
    """Load the Meuse survey: heavy metals in 155 topsoil samples from a flood plain.

    Returns
    -------
    geopandas.GeoDataFrame
        The samples, in EPSG:28992, whose unit is the metre. `cadmium`, `copper`, `lead` and `zinc`
        are in mg/kg. Other columns include `elev` (elevation), `dist` (distance to the river,
        scaled from 0 to 1), `om` (organic matter), and the classes `ffreq` (flooding), `soil`,
        `lime` and `landuse`.

    Examples
    --------
    >>> import geokrige as gk
    >>> points = gk.datasets.meuse()
    >>> points[["x", "y", "zinc"]].head(2)
            x       y  zinc
    0  181072  333611  1022
    1  181025  333558  1141
    """
    table = pd.read_csv(meuse_path("points"))
    points = gpd.GeoDataFrame(table, geometry=gpd.points_from_xy(table.x, table.y), crs=28992)
    units = dict.fromkeys(("cadmium", "copper", "lead", "zinc"), "mg/kg")
    ReadingNotes(units=units).attach_to(points)
    return points
