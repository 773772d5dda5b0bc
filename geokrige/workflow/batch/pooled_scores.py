"""The scores that the held-out samples of several regions have together.

Most scores are means, which pool by the regions' numbers of samples. But `r2` and `skill` compare
the loss with that of one flat map over all the regions. So each region's map keeps a *summary* of
its observations, from which that loss follows:

==========================  =============================================================
Kind                        The flat map's loss
==========================  =============================================================
Numbers, parts and classes  The variance within the regions, and that between their means
Counts and proportions      The deviance within the regions, and that of their totals
Directions                  The mean error over a histogram of the angles
==========================  =============================================================
"""

import math

import numpy as np
import pandas as pd

from geokrige.model.kind_scores import observed_tallies
from geokrige.predict.maps import Metadata
from geokrige.stats.fitting.count_noise import Tallies
from geokrige.survey.kinds import (
    Classes,
    Composition,
    Counts,
    Directions,
    Kind,
    Proportions,
    kind_from_record,
)
from geokrige.workflow.outcome import scores_for_json

# An angle is then kept to half a degree, which hardly moves a mean of errors of tens of degrees.
_ANGLE_BINS = 360


def summarize(comparison: pd.DataFrame, kind: Kind) -> Metadata:
    """The summary of one region's observations, from the `points` of its validation."""
    tested = comparison.dropna(subset=kind.first_layer)
    summary: Metadata = {"count": len(tested)}
    if isinstance(kind, Counts):
        tallies = observed_tallies(tested, kind)
        return summary | {
            "total": tallies.counts.sum(),
            "effort": tallies.efforts.sum(),
            "deviance": float(tallies.flat_deviances().sum()),
        }
    if isinstance(kind, Directions):
        histogram, _edges = np.histogram(tested["observed"], _ANGLE_BINS, (0, kind.period))
        return summary | {"histogram": histogram.tolist()}

    # This is (sample,) for numbers, and otherwise (sample, part or class).
    if isinstance(kind, Composition):
        observed = tested[[f"observed_{part}" for part in kind.parts]].to_numpy(float)
    elif isinstance(kind, Classes):
        observed = np.column_stack([tested["observed"] == label for label in kind.labels])
    else:
        observed = tested["observed"].to_numpy(float)
    observed = observed.astype(float)
    return summary | {"mean": observed.mean(0).tolist(), "variance": observed.var(0).tolist()}


def pool(region_metadata: list[Metadata]) -> dict[str, float | None] | None:
    """The scores of all the regions, from their maps' metadata. None if none was validated."""
    tested = [metadata for metadata in region_metadata if metadata["cross_validation"]]
    if not tested:
        return None
    kind = kind_from_record(tested[0].get("kind"))
    scores = pd.DataFrame([metadata["cross_validation"] for metadata in tested], dtype=float)
    summaries = pd.DataFrame([metadata["region"]["observed"] for metadata in tested])
    shares = summaries["count"] / summaries["count"].sum()
    pooled = scores.mul(shares, axis=0).sum(skipna=False)
    for name in scores.columns[scores.columns.str.startswith("rmse")]:
        pooled[name] = math.sqrt(shares @ scores[name] ** 2)

    if isinstance(kind, Counts):
        pooled["bias"] = np.average(scores["bias"], weights=summaries["effort"])
        loss = pooled["deviance"]
        flat_loss = _mean_deviance(summaries, kind)
    elif isinstance(kind, Directions):
        pooled["median_error"] = math.nan  # medians do not pool
        loss = pooled["mae"]
        flat_loss = _mean_angle_error(summaries, kind)
    elif isinstance(kind, Classes):
        loss = pooled["brier"]
        flat_loss = _variances(summaries).sum()
    else:
        loss = pooled["rmse"] ** 2
        flat_loss = _variances(summaries).mean()
    pooled["r2" if kind.is_plain else "skill"] = 1 - loss / flat_loss if flat_loss else math.nan
    return scores_for_json(pooled)


def _mean_deviance(summaries: pd.DataFrame, kind: Counts) -> float:
    totals = Tallies(
        summaries["total"].to_numpy(), summaries["effort"].to_numpy(), isinstance(kind, Proportions)
    )
    return (summaries["deviance"].sum() + totals.flat_deviances().sum()) / summaries["count"].sum()


def _mean_angle_error(summaries: pd.DataFrame, kind: Directions) -> float:
    histogram = np.sum(summaries["histogram"].tolist(), axis=0)  # (bin,)
    angles = (np.arange(len(histogram)) + 0.5) * kind.period / len(histogram)
    mean_angle = kind.values((histogram @ kind.vectors(angles))[None])
    return float(np.average(abs(kind.differences(angles, mean_angle)), weights=histogram))


def _variances(summaries: pd.DataFrame) -> np.ndarray:
    """The variance of each column over all the regions, by the law of total variance."""
    shares = (summaries["count"] / summaries["count"].sum()).to_numpy()
    means = np.vstack(summaries["mean"].tolist())  # (region, column)
    variances = np.vstack(summaries["variance"].tolist())
    return shares @ (variances + (means - shares @ means) ** 2)
