"""Choosing where to sample next."""

import geopandas as gpd
import numpy as np
import shapely

from geokrige.engine.compiler import Array
from geokrige.errors import InputError
from geokrige.geo.sources import PolygonSource
from geokrige.predict import block_means, targets
from geokrige.predict.predictor import CorrelatesErrors
from geokrige.survey.samples import Samples

_CANDIDATES = 1500
MOST_SUGGESTIONS = 1000


def suggest(
    predictor: CorrelatesErrors, samples: Samples, within: PolygonSource, count: int
) -> gpd.GeoDataFrame:
    """Add one location at a time, each where it most lowers the area's mean kriging variance."""
    [area] = samples.geometry.wet(np.array([targets.area_of(within, samples)]))
    if area.is_empty:
        raise InputError("The area is all land. Give one that overlaps the model's water.")
    xy, shares = block_means.discretize(area, _CANDIDATES)
    _, rows, coords, sampled, *_ = targets.at(samples, samples.geometry.coords(xy))
    xy, shares = xy[rows], shares[rows] / shares[rows].sum()
    allowed = shapely.intersects_xy(area, *xy.T)
    if allowed.sum() < count:
        raise InputError("Too little of the area has covariates to place that many samples in it.")
    covariance = predictor.error_covariance(coords, sampled)
    nugget = predictor.error_variogram.nugget
    unshared = nugget + float(samples.noise.mean()) + 1e-10 * covariance.diagonal().max()
    chosen, left = [], []
    for _ in range(count):
        gains: Array = np.einsum("ij,ij,j->i", covariance, covariance, shares)
        best = int(np.where(allowed, gains / (covariance.diagonal() + unshared), -1).argmax())
        column = covariance[best] / np.sqrt(covariance[best, best] + unshared)
        covariance -= np.outer(column, column)
        allowed[best] = False
        chosen.append(best)
        left.append(covariance.diagonal() @ shares + nugget)
    geometry = gpd.points_from_xy(*xy[chosen].T, crs=samples.crs)
    return gpd.GeoDataFrame({"mean_variance": left}, geometry=geometry)
