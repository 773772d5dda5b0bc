"""The mean of the field over a block or a polygon, and its uncertainty: change of support.

The area is discretized into points xᵢ with weights wᵢ that sum to 1, and its mean is predicted as
Σ wᵢ ẑ(xᵢ). Under a transform, ẑ is the back-transformed mean at a point. Any predictor gives that
much. One that `CorrelatesErrors` also gives the error variance, which for block kriging is

    σ² = Σᵢ Σⱼ wᵢ wⱼ Cov(eᵢ, eⱼ),

where e is the kriging error without the nugget, since a nugget averages out over any area. See
"block kriging" in the manual of gstat's `predict`:
https://search.r-project.org/CRAN/refmans/gstat/html/predict.gstat.html

**Small blocks** (`means_over_blocks`) are parallelograms of one size. They share the nodes of a
Gauss-Legendre rule (`quadrature_rule`), and `predict_block` kriges each from its centre's
neighbours.

**Polygons**, and blocks that are too large for that, go through `polygon_nodes`, where each point
has its own neighbours. `supports` makes a distribution of the result.

**Under a transform** the mean over an area is not normal, and takes its distribution from the
discrete Gaussian model (`BlockMean`). A point's standardized error is r·Y + √(1 - r²)·Uᵢ, where Y
is shared by the whole area and the Uᵢ average out. For a small block, the change-of-support
coefficient r is the ratio of the block's spread to its nodes' mean spread. Both are kriging
standard deviations on the transformed scale, but only a node's has the nugget. For a polygon, r is
solved for, so that the model has the variance that `block_of_cells` finds from all the cells.

**The common share** c is the part of the error variance that is the same at every place, because
the distribution of the values was itself estimated. No averaging lessens it. It turns r² into
(1 - c)·r² + c, and a covariance Cᵢⱼ into (1 - c)·Cᵢⱼ + c·σᵢσⱼ, for the spreads σ. Only the
automatic map has one, and no linear predictor.

Lengths are in the working CRS's units.
"""

import math

import numpy as np

from geokrige.engine.compiler import Array
from geokrige.geo import plane
from geokrige.geo import samplers as sampling
from geokrige.predict.predictor import (
    ConstantPredictor,
    CorrelatesErrors,
    Predictor,
)
from geokrige.stats.distributions.block_distribution import BlockMean, support_coefficient
from geokrige.stats.distributions.predictive import Estimate, Warped, block_averages
from geokrige.stats.variogram.variogram_model import Variogram, continuous_structures, radius_of
from geokrige.survey.samples import Samples

# Across so many sample spacings, a map varies with its samples however long the variogram's range
# is. A block that is wider holds too many samples for the neighbourhood of its centre.
_MOST_SPACINGS = 8
# A structure with less of the partial sill adds too little detail to be worth more nodes.
_LEAST_SHARE_OF_SILL = 0.05

# Pairs of Gauss-Legendre nodes along a block's side: a base, and more for each detail length.
_BASE_PAIRS = 1.5
_PAIRS_PER_DETAIL = 8
_FEWEST_PAIRS = 2
_MOST_PAIRS = 12


def detail_length(predictor: Predictor, samples: Samples) -> float:
    """The shortest distance over which predictions or their errors change much.

    It is the least minor range of the variogram's structures, and at most a few sample spacings.
    """
    if isinstance(predictor, CorrelatesErrors):
        variogram = predictor.error_variogram
    else:
        variogram = predictor.variogram or Variogram([])
    minor_ranges = [
        structure.range * structure.ratio
        for structure in continuous_structures(variogram)
        if structure.sill >= _LEAST_SHARE_OF_SILL * variogram.partial_sill
    ]
    return min([_MOST_SPACINGS * _mean_spacing(samples), *minor_ranges])


def _mean_spacing(samples: Samples) -> float:
    """The samples' spacing if they were a lattice that fills a square with their box's diagonal."""
    square_side = math.sqrt(2) * radius_of(samples.xy)
    return square_side / math.sqrt(len(samples))


def is_large(sides: Array, predictor: Predictor, samples: Samples) -> bool:
    """Whether a block with these sides, as (side, x | y), must be predicted as a polygon."""
    limit = predictor.largest_block() if isinstance(predictor, CorrelatesErrors) else math.inf
    longest_side = np.hypot(*sides.T).max()
    return bool(longest_side > min(limit, _MOST_SPACINGS * _mean_spacing(samples)))


def block_corners(sides: Array) -> Array:
    """A parallelogram's corners about its centre, as (corner, x | y), from (side, x | y)."""
    return np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) @ sides / 2


def quadrature_rule(sides: Array, detail: float) -> Array:
    """The product Gauss-Legendre rule over a parallelogram, whose `sides` are (side, x | y).

    The result is (node, x | y | weight): offsets from the centre, and weights that sum to 1.
    """
    first_length, second_length = np.hypot(*sides.T)
    first_positions, first_weights = _rule_along_side(first_length, detail)
    second_positions, second_weights = _rule_along_side(second_length, detail)
    # (node along the first side, node along the second, x | y)
    offsets = first_positions[:, None, None] * sides[0] + second_positions[None, :, None] * sides[1]
    weights = np.outer(first_weights, second_weights)
    return np.column_stack([offsets.reshape(-1, 2), weights.ravel()])


def _rule_along_side(length: float, detail: float) -> tuple[Array, Array]:
    """Gauss-Legendre positions from -1/2 to 1/2 and their weights, each as (node,)."""
    pairs = math.ceil(_BASE_PAIRS + _PAIRS_PER_DETAIL * length / detail)
    pairs = int(np.clip(pairs, _FEWEST_PAIRS, _MOST_PAIRS))
    positions, weights = np.polynomial.legendre.leggauss(2 * pairs)
    return positions / 2, weights / 2


def means_over_blocks(
    predictor: Predictor, samples: Samples, centres: Array, covariates: Array, quadrature: Array
) -> Estimate:
    """The means over small blocks that share a `quadrature_rule`.

    `centres` is (block, axis), and `covariates` is (block, covariate) at those centres.
    """
    if isinstance(predictor, ConstantPredictor):
        return predictor.predict(centres, covariates)
    offsets = quadrature[:, :-1]
    weights = quadrature[:, -1]
    node_coords = plane.add_offsets(centres, offsets)  # (block, node, axis)
    node_covariates = covariates_at_nodes(samples, node_coords, covariates)

    def predict_nodes() -> Estimate:
        """An estimate for every node of every block, block after block."""
        return predictor.predict(
            node_coords.reshape(-1, centres.shape[1]),
            node_covariates.reshape(len(centres) * len(weights), -1),
        )

    if not isinstance(predictor, CorrelatesErrors):
        at_nodes = predict_nodes()
        return with_extra_layers(at_nodes.averaged(weights), at_nodes, weights)

    gaussian_means = predictor.predict_block(centres, node_covariates, quadrature)
    if predictor.is_linear:
        return gaussian_means

    at_nodes = predict_nodes()
    assert isinstance(at_nodes, Warped)
    node_deviations = block_averages(at_nodes.spread, weights)
    coefficient = support_coefficient(
        gaussian_means.spread, node_deviations, predictor.common_share()
    )
    means = BlockMean(at_nodes, weights, coefficient)
    means.incidents = gaussian_means.incidents
    return with_extra_layers(means, at_nodes, weights)


def covariates_at_nodes(samples: Samples, node_coords: Array, block_covariates: Array) -> Array:
    """The covariates as (block, node, covariate), at nodes that are (block, node, axis).

    The block's value, from (block, covariate), serves for a covariate that is a column of a table,
    and wherever a raster or a polygon layer has no value at a node.
    """
    block_count, node_count = node_coords.shape[:2]
    covariates = np.repeat(block_covariates[:, None], node_count, axis=1)
    for i, sampler in enumerate(samples.samplers):
        if sampler.layer is not None:
            xy = plane.xy_of(node_coords).reshape(-1, 2)
            values = sampling.sample([sampler], xy).reshape(block_count, node_count)
            covariates[..., i] = np.where(np.isnan(values), covariates[..., i], values)
    return covariates


def with_extra_layers(means: Estimate, at_nodes: Estimate, weights: Array) -> Estimate:
    """Give blocks the averages of a method's further layers, such as a regression's trend."""
    means.extras = {name: block_averages(layer, weights) for name, layer in at_nodes.extras.items()}
    return means
