"""Reading the polygons of a job's regions, and placing them and the survey in one working CRS."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from pyproj import CRS

from geokrige.engine.compiler import Array
from geokrige.errors import InputError
from geokrige.geo import columns, polygons, samplers, sphere
from geokrige.geo import crs as crss
from geokrige.geo.polygons import Polygons
from geokrige.geo.working_crs import choose
from geokrige.io.read.shape_tables import read_covariates, read_shapes
from geokrige.model.method import Method, preparation_of
from geokrige.survey import levels
from geokrige.survey.column_groups import label_of
from geokrige.survey.geometry import Geometry, GeometryOptions, Layered, Sphere
from geokrige.survey.samples import Samples
from geokrige.warning_records import recording
from geokrige.wording import count, rows, suggestion
from geokrige.workflow.batch import groups
from geokrige.workflow.plain_values import find_column

_SUBJECT = "The layer of regions"


def working_xy(points: gpd.GeoDataFrame, crs: CRS | None) -> Array:
    """Where points lie in the working CRS, as (row, 2). It is not finite if that is unknown."""
    return crss.convert(columns.point_coordinates(points, "Samples"), crss.parse(points.crs), crs)


def read_regions(
    source: object, name_column: object, points: gpd.GeoDataFrame, geometry: GeometryOptions
) -> gpd.GeoSeries:
    """A valid shape for each region, by its name and from the smallest up, in the layer's CRS."""
    if not isinstance(name_column, str):
        raise InputError('[regions] needs the polygons\' column of names, such as name = "STATE".')
    crs = _working_crs(points, geometry)
    xy = working_xy(points, crs)
    xy = xy[np.isfinite(xy).all(axis=1)]
    frame = polygons.as_frame(read_shapes(source, _SUBJECT), _SUBJECT, crs, column=name_column)
    frame = polygons.as_areas(frame, _SUBJECT, xy, crs, is_one_area=False)
    shapes = polygons.shapes_of(frame, _SUBJECT)
    has_shape = shapely.is_geometry(shapes)
    if not has_shape.any():
        raise InputError(f"{_SUBJECT} has no polygons. Check its selection or filter.")

    keys = frame[_name_column(frame, name_column)][has_shape]
    names = pd.Series([label_of(key) for key in keys], keys.index)
    is_nameless = keys.isna() | (names == "")
    if is_nameless.any():
        raise InputError(
            f'{_SUBJECT} has no "{keys.name}" for {count(is_nameless.sum(), "polygon")} '
            f"({rows(keys.index[is_nameless])}). Name or remove them."
        )
    shapes_by_name = {
        name: shapely.union_all(shapes[has_shape][positions])
        for name, positions in names.groupby(names.to_numpy()).indices.items()
    }
    by_size = sorted(shapes_by_name, key=lambda name: (shapes_by_name[name].area, name))
    layer = gpd.GeoSeries(shapes_by_name, crs=frame.crs or crs).loc[by_size]
    if not len(_holding_samples(layer, points)):
        raise InputError(
            "No sample lies in any region. Check that the regions are of this survey's ground, and "
            "the CRS of each."
        )
    return layer


def _name_column(frame: gpd.GeoDataFrame, name: str) -> str:
    try:
        return find_column(frame, name)
    except InputError:
        choices = frame.columns.drop(frame.active_geometry_name)
        raise InputError(
            f'{_SUBJECT} has no column "{name}". {suggestion(name, choices)}'
        ) from None


def _working_crs(points: gpd.GeoDataFrame, geometry: GeometryOptions) -> CRS | None:
    """The working CRS that the survey would have by itself; WGS 84 for the sphere."""
    if geometry.is_on_sphere:
        return crss.WGS84
    return crss.parse(groups.shared_working_crs(points, geometry.working_crs))


def _holding_samples(layer: gpd.GeoSeries, points: gpd.GeoDataFrame) -> Array:
    """The shapes (polygon,) in which some row of the survey lies."""
    area = Polygons(np.asarray(layer.values), crss.parse(layer.crs))
    holders = area.locate(columns.point_coordinates(points, "Samples"), crss.parse(points.crs))
    return area.shapes[np.unique(holders[holders >= 0])]


def with_working_crs(
    geometry: GeometryOptions, points: gpd.GeoDataFrame, layer: gpd.GeoSeries
) -> GeometryOptions:
    """The geometry with the job's one working CRS.

    A survey in degrees gets a projection that suits its regions. One that suited its samples would
    move with the outermost of them, and every region would have to be mapped again.
    """
    if geometry.is_on_sphere:
        return geometry
    if geometry.working_crs is not None or not crss.is_in_degrees(crss.parse(points.crs)):
        return geometry._replace(working_crs=_working_crs(points, geometry))
    corners = shapely.get_coordinates(_holding_samples(layer, points))
    with recording(silent=True):
        crs = choose(crss.convert(corners, crss.parse(layer.crs), crss.WGS84), crss.WGS84)
    return geometry._replace(working_crs=crs)


def survey_sites(points: gpd.GeoDataFrame, options: GeometryOptions, method: Method) -> Samples:
    """The survey as samples that have no values, which is all that grids and layers need of it."""
    options.check()
    crs = _working_crs(points, options)
    xy = working_xy(points, crs)
    is_usable = np.isfinite(xy).all(axis=1)
    row_levels = np.zeros(len(points))
    geometry = Geometry()
    if options.is_on_sphere:
        geometry = Sphere(sphere.central_longitude(xy[is_usable, 0]))
    elif options.has_levels:
        axis, row_levels = levels.read_axis(points, "", options.z, options.time)
        geometry = Layered(axis)
        is_usable &= np.isfinite(row_levels)
    covariates = read_covariates(preparation_of(method).covariates)
    blank = np.zeros(is_usable.sum())
    return Samples(
        coords=geometry.coords(xy[is_usable], row_levels[is_usable]),
        values=blank,
        covariates=np.empty((len(blank), 0)),
        noise=blank,
        censored=blank.astype(bool),
        labels=points.index[is_usable],
        name="",
        units=None,
        crs=crs,
        samplers=samplers.open_samplers(covariates, points, xy[is_usable], crs),
        geometry=geometry,
    )
