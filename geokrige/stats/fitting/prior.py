"""A weak prior, which keeps a variogram from the extremes that a small survey can wander to."""

import math

import numpy as np

from geokrige.engine.compiler import Array
from geokrige.stats.variogram.free_parameters import Template


def range_prior(log_ranges: Array) -> Array:
    """A range is about a third of the survey's diagonal, give or take a factor of 4.5."""
    return (log_ranges - math.log(0.3)) / 1.5


def no_prior(thetas: Array) -> Array:
    """No terms at all."""
    return thetas[:, :0]


def weak_prior(template: Template, noise: float, thetas: Array) -> Array:
    """Normal priors on the logs of ranges, ratios, the nugget over the partial sill, and the sill.

    The likelihood hardly tells a sill from a larger one with a longer range. The prior keeps it
    near the samples' variance, which matters far from them, and most of all under a log.
    """
    ranges = thetas[:, template.where("range", "z_range")]
    ratios = thetas[:, template.where("ratio")] * math.sqrt(template.scales.caution)
    terms = [range_prior(ranges), ratios / 0.7]
    sizes = thetas[:, template.where("partial_sill")]
    if sizes.shape[1] > max(len(template.families), 1):
        partial_sill = np.logaddexp.reduce(sizes[:, 1:], axis=1, keepdims=True)
        terms.append((sizes[:, :1] - partial_sill - math.log(0.15)) / 2.5)
    if len(template.twins) == 2:  # few profiles are close enough to tell these apart
        terms.append(np.diff(thetas[:, template.twins]) - math.log(0.5))
    if ranges.size and math.isfinite((sills := template.sills(thetas) + noise + 1e-300)[0]):
        # A trend with depth is one draw of its structure, and says little of that one's sill.
        doubt = 1.0 if template.scales.z_extent else 0.25
        terms.append(np.log(sills[:, None] / template.scales.variance / 1.1) / doubt)
    return np.concatenate(terms, axis=1)
