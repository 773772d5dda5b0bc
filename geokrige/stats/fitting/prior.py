"""A weak prior, which keeps a variogram from the extremes that a small survey can wander to.

Each part is log-normal, and gives the residual (log x - log centre) / deviation, whose square is
added to the deviance. The functions take `thetas` as (guess, parameter), and return residuals as
(guess, residual). A smaller deviation steadies small surveys more, and biases unusual ones more.
"""

import math

import numpy as np

from geokrige.engine.compiler import Array
from geokrige.stats.variogram.free_parameters import TYPICAL_RANGE, VariogramTemplate

# A range is about a third of the survey's diagonal, give or take a factor of 4.5.
_RANGE_DEVIATION = 1.5
# The ratio of anisotropy is about 1, give or take a factor of 2.
_RATIO_DEVIATION = 0.7
# The nugget over the partial sill may be almost anything: the factor is 12.
_TYPICAL_NUGGET_SHARE = 0.15
_NUGGET_DEVIATION = 2.5
# The profiles' nugget over the first structure's sill, with a deviation of 1. Few profiles are
# close enough together for the likelihood to tell these two apart.
_TYPICAL_PROFILE_SHARE = 0.5
# The sill over the samples' variance, which falls a little short of it as they are correlated. The
# likelihood hardly tells a sill from a larger one with a longer range, but the difference matters
# far from the samples, and most of all under a log. So this prior is the tightest.
_TYPICAL_SILL = 1.1
_SILL_DEVIATION = 0.25
# A trend with depth is a single draw of its structure, and says little of that structure's sill.
_SILL_DEVIATION_WITH_Z = 1.0


def range_prior(log_ranges: Array) -> Array:
    """The residuals of the logs of ranges, which are in extents of the survey."""
    return (log_ranges - math.log(TYPICAL_RANGE)) / _RANGE_DEVIATION


def no_prior(thetas: Array) -> Array:
    """No residuals at all, for plain ML or REML."""
    return thetas[:, :0]


def weak_prior(
    template: VariogramTemplate, noise: float, sill_deviation: float | None, thetas: Array
) -> Array:
    """The residuals of the ranges, the ratios, the nuggets and the sill.

    The sill has one only if it is finite and some range is free, since it guards against the two
    growing together. `noise` is the samples' error variance, which is part of their variance but
    not of the sill. A `sill_deviation` replaces the usual one.
    """
    scales = template.scales
    log_ranges = thetas[:, template.positions("range", "z_range")]
    log_ratios = thetas[:, template.positions("ratio")]
    residuals = [
        range_prior(log_ranges),
        log_ratios * math.sqrt(scales.repeat_factor) / _RATIO_DEVIATION,
    ]

    log_sills = thetas[:, template.positions("partial_sill")]
    are_all_sills_free = log_sills.shape[1] > max(len(template.families), 1)
    if are_all_sills_free:  # the nugget's too, which is first
        log_nugget = log_sills[:, :1]
        log_partial_sill = np.logaddexp.reduce(log_sills[:, 1:], axis=1, keepdims=True)
        log_share = log_nugget - log_partial_sill
        residuals.append((log_share - math.log(_TYPICAL_NUGGET_SHARE)) / _NUGGET_DEVIATION)

    if len(template.profile_sill_positions) == 2:
        log_share = np.diff(thetas[:, template.profile_sill_positions])
        residuals.append(log_share - math.log(_TYPICAL_PROFILE_SHARE))

    if log_ranges.size:
        variances = template.total_sills(thetas) + noise + 1e-300  # never zero, for the log
        if math.isfinite(variances[0]):
            deviation = _SILL_DEVIATION_WITH_Z if scales.z_extent else _SILL_DEVIATION
            log_excess = np.log(variances[:, None] / scales.variance / _TYPICAL_SILL)
            residuals.append(log_excess / (sill_deviation or deviation))
    return np.concatenate(residuals, axis=1)
