"""Figures of samples and of a map's layers."""

import math

import geopandas as gpd
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.transforms import Affine2D

from geokrige import keywords
from geokrige.errors import InputError, suggestion
from geokrige.geo import columns, labelled
from geokrige.geo import crs as crss
from geokrige.io import stretch
from geokrige.plot.axes import as_map, color_bar, dots, expect, given_or_new, literal
from geokrige.survey.cleaning import check_points


@keywords.checked
def post_plot(points: gpd.GeoDataFrame, value: str, *, ax: Axes | None = None) -> Axes:
    """Map the samples, coloured by value, the highest on top."""
    values = columns.numbers(columns.column(check_points(points), value))
    xy, ax = columns.point_coordinates(points, "Samples"), given_or_new(ax)
    order, (low, high) = np.argsort(values), stretch.limits("prediction", values)
    drawn = ax.scatter(
        xy[order, 0], xy[order, 1], c=values[order], vmin=low, vmax=high, **dots(len(points))
    )
    units = points.attrs.get("units", {}).get(value, "1")
    color_bar(ax, drawn, stretch.title(str(value), {"units": units}), "both")
    return as_map(ax, points.crs)


def select(maps: xr.Dataset | xr.DataArray, name: str) -> xr.DataArray:
    """One two-dimensional layer."""
    expect(maps, xr.Dataset | xr.DataArray, "predict_grid")
    if isinstance(maps, xr.Dataset) and name not in maps.data_vars:
        raise InputError(f'The maps have no layer "{name}". {suggestion(name, maps.data_vars)}')
    data = maps[name] if isinstance(maps, xr.Dataset) else maps
    axes = labelled.axes_of(data)
    data = data.squeeze([dim for dim in data.dims if dim not in axes and data.sizes[dim] == 1])
    if data.ndim != 2:
        raise InputError("Choose one realization first, with .isel(realization=0).")
    return data.transpose(*axes)


@keywords.checked
def layer(
    maps: xr.Dataset | xr.DataArray,
    name: str = "prediction",
    *,
    points: gpd.GeoDataFrame | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw one layer, in the colours that QGIS will show, with the samples if they are given."""
    data = select(maps, name)
    name, grid, ax = str(data.name), labelled.grid_of(data), given_or_new(ax)
    step = math.ceil(max(grid.shape) / 2000)
    values = data[::step, ::step].values
    low, high = stretch.limits(name, values)
    image = ax.imshow(
        values,
        cmap=stretch.colormap(name),
        vmin=low,
        vmax=high,
        extent=(0, grid.shape[1], grid.shape[0], 0),
        transform=Affine2D(np.reshape(grid.transform[:9], (3, 3))) + ax.transData,
    )
    if points is not None:
        xy = crss.convert(
            columns.point_coordinates(points, "points"), crss.parse(points.crs), grid.crs
        )
        size = dots(len(xy))["s"] / 4
        ax.scatter(xy[:, 0], xy[:, 1], s=size, c="white", edgecolors="black", linewidths=size / 15)
    ax.set(xlim=grid.bounds[::2], ylim=grid.bounds[1::2], title=literal(name))
    color_bar(
        ax,
        image,
        stretch.title(name, data.attrs),
        "neither" if stretch.is_probability(name) else "both",
    )
    return as_map(ax, grid.crs)
