"""Choosing where to sample next."""

from typing import Any

import geopandas as gpd
import numpy as np
import shapely

from geokrige.engine.compiler import Array
from geokrige.errors import InputError
from geokrige.predict import blocks, targets
from geokrige.predict.pipeline import covered
from geokrige.predict.predictor import JointPredictor
from geokrige.survey.samples import Samples

_CANDIDATES = 1500
MOST_SUGGESTIONS = 1000


def suggest(
    predictor: JointPredictor, samples: Samples, within: Any, count: int
) -> gpd.GeoDataFrame:
    """Add one location at a time, each where it most lowers the area's mean kriging variance."""
    area = targets.area_of(within, samples)
    xy, shares = blocks.discretize(area, _CANDIDATES)
    rows, sampled, _ = covered(samples, xy, None)
    xy, shares = xy[rows], shares[rows] / shares[rows].sum()
    allowed = shapely.intersects_xy(area, *xy.T)
    if allowed.sum() < count:
        raise InputError("Too little of the area has covariates to place that many samples in it.")
    covariance = predictor.error_covariance(xy, sampled)
    nugget = predictor.variogram.nugget if predictor.variogram else 0.0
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
