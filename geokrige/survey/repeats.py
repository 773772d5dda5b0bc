"""Merging the samples that lie at one location."""

from dataclasses import replace

import numpy as np
import pandas as pd

from geokrige.engine.compiler import Array
from geokrige.errors import InputError
from geokrige.survey.samples import Samples
from geokrige.warning_records import warn
from geokrige.wording import count, option, rows

_TIE_BREAK = 1e-9


def merge_repeats(samples: Samples, locations: Array, duplicates: str) -> Samples:
    """Replace the samples at each location by their mean, in the position of the first.

    `locations` (sample,) numbers the distinct locations. Samples that have a measurement error
    stay apart, since kriging can weigh them itself. A merged sample keeps the label and the classes
    of the first. With `duplicates` of "error" any repeat is refused, even one with such an error.
    """
    if duplicates == "mean":
        unused_numbers = len(locations) + np.arange(len(locations))
        locations = np.where(samples.noise > 0, unused_numbers, locations)
    group_sizes = np.bincount(locations)
    if group_sizes.max() == 1:
        return samples
    is_repeat = pd.Index(locations).duplicated()
    _report_repeats(samples.names[is_repeat], duplicates, samples.kind.adds_repeats)
    merged = samples.take(~is_repeat)
    merged_locations = locations[~is_repeat]

    def mean_by_location(column: Array) -> Array:
        # Averaging the differences from the first entry leaves equal entries exactly as they are.
        firsts = np.zeros(len(group_sizes))
        firsts[merged_locations] = column[~is_repeat]
        difference_sums = np.bincount(locations, column - firsts[locations])
        means = firsts + difference_sums / np.maximum(group_sizes, 1)
        return means[merged_locations]

    for i, sampler in enumerate(samples.samplers):
        if not sampler.categorical:
            merged.covariates[:, i] = mean_by_location(samples.covariates[:, i])
    kind = samples.kind
    if not kind.is_plain:
        sums = np.column_stack([np.bincount(locations, column) for column in samples.details.T])
        details = sums[merged_locations]
        if not kind.adds_repeats:
            # The first counts a little more, so that a tie between classes never goes by name.
            details += _TIE_BREAK * merged.details
            details /= group_sizes[merged_locations, None] + _TIE_BREAK
        return replace(merged, values=kind.values(details), details=details)
    # A location that has only non-detects remains one. Elsewhere each counts as half its limit.
    is_censored = mean_by_location(samples.censored.astype(float)) == 1
    values = np.where(
        is_censored, mean_by_location(samples.values), mean_by_location(samples.substituted_values)
    )
    return replace(merged, values=values, censored=is_censored)


def _report_repeats(names: pd.Index, duplicates: str, are_added: bool) -> None:
    """Refuse or warn of the samples that lie where an earlier one does."""
    repeats = f"{count(len(names), 'repeated location')} ({rows(names)})"
    if duplicates == "error":
        raise InputError(
            f"There are duplicates: {repeats}. Use "
            + option("duplicates", "mean")
            + " to merge them."
        )
    how = "adding up the counts and their efforts" if are_added else "taking the mean"
    warn(
        "repeated-locations",
        f"Merged {repeats}, {how} at each place.",
        rows=names,
        seriousness="note",
    )
