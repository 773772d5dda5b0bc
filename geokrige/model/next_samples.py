"""Choosing where to sample next, by greedy reduction of the mean kriging variance.

The area is cut into pieces with shares wⱼ of it, whose centroids are also the candidates. C is the
covariance of the kriging errors there, without the nugget. A new sample at candidate i, with a
nugget and a measurement error of variance τ², would change it to

    C - C[:, i] C[i, :] / (Cᵢᵢ + τ²),

whatever value it had. That lowers the area's mean variance by Σⱼ wⱼ Cᵢⱼ² / (Cᵢᵢ + τ²). Each step
takes the candidate that lowers it most, and updates C. The set need not be the best of its size.
"""

import geopandas as gpd
import numpy as np
import shapely

from geokrige.engine.compiler import Array
from geokrige.errors import InputError
from geokrige.geo.sources import Near, PolygonSource
from geokrige.predict import targets
from geokrige.predict.predictor import CorrelatesErrors
from geokrige.survey.samples import Samples

# More candidates place the samples more finely, but each step passes over a matrix of all pairs.
_FEWEST_CANDIDATES = 1500
# A box whose side is a smaller share of its coordinates is near the limit of double precision.
_SMALLEST_RELATIVE_SIDE = 1e-13
#: A candidate is taken only once, so there must be fewer suggestions than candidates.
MOST_SUGGESTIONS = 1000
# As a share of the largest variance. It keeps Cᵢᵢ + τ² above zero at a sample with no nugget.
_LEAST_NOISE = 1e-10


def suggest(
    predictor: CorrelatesErrors, samples: Samples, within: PolygonSource | Near, count: int
) -> gpd.GeoDataFrame:
    """So many new locations, best first, with the area's mean variance once each is added."""
    [area] = samples.geometry.clip_to_domain(np.array([targets.area_of(within, samples)]))
    if area.is_empty:
        raise InputError("The area is all land. Give one that overlaps the model's water.")
    xy, area_shares = _discretize(area, _FEWEST_CANDIDATES)
    candidates = targets.point_targets(samples, samples.geometry.coords(xy))
    xy = xy[candidates.rows]
    area_shares = area_shares[candidates.rows] / area_shares[candidates.rows].sum()
    is_available = shapely.intersects_xy(area, *xy.T)  # a piece's centroid may be outside it
    if is_available.sum() < count:
        raise InputError("Too little of the area has covariates to place that many samples in it.")

    covariance = predictor.planning_covariance(candidates.coords, candidates.covariates)
    nugget = predictor.error_variogram.nugget
    noise = nugget + predictor.measurement_variance + _LEAST_NOISE * covariance.diagonal().max()
    chosen_rows = []
    mean_variances = []
    for _ in range(count):
        reductions = np.einsum("ij,ij,j->i", covariance, covariance, area_shares)
        reductions = reductions / (covariance.diagonal() + noise)
        best = int(np.where(is_available, reductions, -1).argmax())
        update = covariance[best] / np.sqrt(covariance[best, best] + noise)
        covariance -= np.outer(update, update)
        is_available[best] = False
        chosen_rows.append(best)
        mean_variances.append(covariance.diagonal() @ area_shares + nugget)
    geometry = gpd.points_from_xy(*xy[chosen_rows].T, crs=samples.crs)
    return gpd.GeoDataFrame({"mean_variance": mean_variances}, geometry=geometry)


def _discretize(shape: shapely.Geometry, fewest_pieces: int) -> tuple[Array, Array]:
    """Cut a polygon into pieces along a lattice of equal boxes.

    Returns their centroids as (piece, x | y), and their shares of the area as (piece,). Only the
    boxes that cross the polygon's edge are clipped.
    """
    # A prepared geometry is not safe to share among threads, so a copy is prepared.
    shape = shapely.from_wkb(shape.wkb)
    shapely.prepare(shape)
    corners, size = _covering_boxes(shape, fewest_pieces)
    boxes = _boxes(corners, size)
    centroids = corners + size / 2
    areas = np.full(len(boxes), size.prod())

    edge_rows = np.flatnonzero(~shapely.contains(shape, boxes))
    clipped = shapely.intersection(boxes[edge_rows], shape)
    areas[edge_rows] = shapely.area(clipped)
    is_solid = areas[edge_rows] > 0  # a box may only touch the polygon
    centroids[edge_rows[is_solid]] = shapely.get_coordinates(shapely.centroid(clipped[is_solid]))

    has_area = areas > 0
    return centroids[has_area], areas[has_area] / areas.sum()


def _covering_boxes(shape: shapely.Geometry, fewest_boxes: int) -> tuple[Array, Array]:
    """Equal boxes that meet a polygon: south-west corners as (box, x | y), and (width, height).

    The bounding box is halved across its longer side again and again, and boxes that miss the
    polygon are dropped at each step. So a thin or scattered polygon gets as many as a compact one.
    """
    west, south, east, north = shape.bounds
    corners = np.array([[west, south]])
    size = np.array([east - west, north - south])
    while len(corners) < fewest_boxes and size.max() > _SMALLEST_RELATIVE_SIDE * abs(corners).max():
        is_longer_side = np.arange(2) == size.argmax()
        shift = np.where(is_longer_side, size / 2, 0)
        size = size - shift
        corners = np.vstack([corners, corners + shift])
        corners = corners[shapely.intersects(shape, _boxes(corners, size))]
    return corners, size


def _boxes(corners: Array, size: Array) -> Array:
    return shapely.box(*corners.T, *(corners + size).T)
