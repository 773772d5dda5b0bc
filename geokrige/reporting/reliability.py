"""How far to trust a map: its validation in plain sentences, and the reasons for doubt."""

import math
from typing import NamedTuple

from geokrige.geo import crs as crss
from geokrige.model.fit import Fit
from geokrige.model.validation import Validation
from geokrige.reporting.plain_language import angle_text, listed, percent, significant, unit_suffix
from geokrige.reporting.study_area import StudyArea
from geokrige.stats.variogram.space import Space
from geokrige.survey.kinds import Classes, Composition, Counts, Directions, Kind, Proportions
from geokrige.survey.samples import Samples
from geokrige.warning_records import WarningRecord
from geokrige.wording import count

# A map that explains no more of the variance than this is little better than the mean. A higher
# limit would cast doubt on weak patterns that are real, and a lower one would let noise through.
_LEAST_USEFUL_SKILL = 0.05
# A class whose chance is wrong by no more than this would mislead nobody.
_NEGLIGIBLE_CHANCE = 0.05
#: What some warnings mean to a client, by their codes. Their own findings are for a specialist.
_PLAIN_FINDINGS = {
    "few-samples": "There are so few samples that the map and its intervals are rough guides.",
    "depths-blended": "The values depend on the samples' depths, which the map blends.",
    "dates-blended": "The values depend on the samples' dates, which the map blends.",
    "unlike-groups": "The samples fall into groups that read differently, and the map blends them.",
    "anisotropy-uncertain": "The samples lie along lines, so the map is a guess across them.",
    "no-spatial-structure": "Near samples are hardly more alike than far ones, so the map has "
    "little detail.",
    "outliers-smoothed": "Some samples are far from all their neighbours' values, and the map "
    "smooths them away.",
    "range-beyond-survey": "The pattern is wider than the survey, so the map is less sure away "
    "from the samples than it says.",
    "skewed-values": "A few values are far from the rest, so the intervals are too wide in some "
    "places and too narrow in others.",
    "transform-inflates-mean": "In tests, the estimates were much too high on average.",
    "variogram-sill-mismatch": "The settings that were given do not suit these values, so the "
    "intervals and chances are probably wrong.",
    "variogram-range-too-short": "The settings that were given do not suit the samples' spacing, "
    "so the map is flat.",
    "variogram-without-z-range": "The settings that were given make all levels look alike.",
    "nugget-added": "Some samples are so close together that the map was smoothed a little to keep "
    "it stable.",
}


class _Verdict(NamedTuple):
    """How the stated uncertainty compares with the errors, in the words that end a sentence."""

    of_intervals: str
    of_chances: str


_TOO_SURE = _Verdict("so they are too narrow", "so it is too sure of itself")
_HONEST = _Verdict("as they should", "which agrees with how often it was right")
_TOO_UNSURE = _Verdict("so they are on the safe side", "so its chances are on the safe side")


def describe_validation(validation: Validation | None, fit: Fit) -> str:
    """How well samples were predicted that the model had not seen."""
    if validation is None:
        return "It could not be tested."
    tested = count(_tested_count(validation, fit.samples), "sample")
    test = f"It was tested on {tested}, each hidden from it"
    if validation.held_out != "independent samples":
        test += f" ({validation.held_out})"
    sentences = [f"{test}."]

    has_outliers = len(fit.trusted_rows) < len(fit.samples)
    if has_outliers and validation.points.index.equals(fit.samples.labels):
        sentences.append(
            "They include outliers that the map doubts or leaves out, which worsen the scores."
        )
    sentences += _ACCURACY_SENTENCES[type(fit.samples.kind)](validation, fit.samples)
    return " ".join(sentences)


def _of_numbers(validation: Validation, samples: Samples) -> list[str]:
    scores = validation.scores
    mean_error = significant(scores["mae"]) + unit_suffix(samples)
    accuracy = f"Its predictions were off by {mean_error} on average"
    if scores["r2"] > _LEAST_USEFUL_SKILL:
        accuracy += f", and explained {percent(scores['r2'])} of the variation between samples"
    return [f"{accuracy}.", *_interval_sentences(validation, samples)]


def _of_rates(validation: Validation, samples: Samples) -> list[str]:
    assert isinstance(samples.kind, Counts)
    tested = validation.points.dropna(subset="prediction")
    counts = tested["observed_count"]
    expected = tested["prediction"] * tested[f"observed_{samples.kind.effort_option}"]
    accuracy = (
        f"It expected {significant(expected.sum())} in all at those samples, and "
        f"{counts.sum():,.0f} {'was' if counts.sum() == 1 else 'were'} found."
    )
    if validation.scores["skill"] > _LEAST_USEFUL_SKILL:
        accuracy += (
            f" It explained {percent(validation.scores['skill'])} of the variation between them, "
            "some of which is mere chance."
        )
    subject = "Allowing for the chance in each count, its"
    return [accuracy, *_interval_sentences(validation, samples, subject)]


def _of_classes(validation: Validation, samples: Samples) -> list[str]:
    scores = validation.scores
    shares = validation.points.dropna(subset="prediction")["observed"].value_counts(normalize=True)
    return [
        f"It named the right class at {percent(scores['accuracy'])} of them. Always guessing the "
        f'commonest class, "{shares.idxmax()}", would be right at {percent(shares.max())}.',
        f"On average it gave the class that it named a chance of {percent(scores['confidence'])}, "
        f"{_judge_uncertainty(validation, samples).of_chances}.",
    ]


def _of_parts(validation: Validation, samples: Samples) -> list[str]:
    assert isinstance(samples.kind, Composition)
    points = validation.points
    errors = {
        part: (points[f"observed_{part}"] - points[part]).abs().mean()
        for part in samples.kind.parts
    }
    texts = [f"{significant(error)}{unit_suffix(samples)} for {p}" for p, error in errors.items()]
    sentences = [f"On average its predictions were off by {listed(texts)}."]
    if validation.scores["skill"] > _LEAST_USEFUL_SKILL:
        skill = percent(validation.scores["skill"])
        sentences.append(f"They explained {skill} of the variation between samples.")
    return sentences + _interval_sentences(validation, samples, held="the samples' parts")


def _of_directions(validation: Validation, samples: Samples) -> list[str]:
    scores = validation.scores
    sentences = [
        f"Its directions were off by {angle_text(scores['mae'], samples)} on average, and half of "
        f"them by no more than {angle_text(scores['median_error'], samples)}."
    ]
    if scores["skill"] < 1:
        flat_error = angle_text(scores["mae"] / (1 - scores["skill"]), samples)
        sentences.append(f"Always guessing the mean direction would be off by {flat_error}.")
    return sentences + _interval_sentences(validation, samples, held="the samples")


_ACCURACY_SENTENCES = {
    Kind: _of_numbers,
    Counts: _of_rates,
    Proportions: _of_rates,
    Classes: _of_classes,
    Composition: _of_parts,
    Directions: _of_directions,
}


def _interval_sentences(
    validation: Validation, samples: Samples, subject: str = "Its", held: str = "them"
) -> list[str]:
    if not validation.interval or not math.isfinite(validation.scores["coverage"]):
        return ["It gives no interval for a single place."]
    coverage = percent(validation.scores["coverage"])
    verdict = _judge_uncertainty(validation, samples).of_intervals
    level = f"{validation.interval * 100:g}%"
    sentences = [f"{subject} {level} intervals held {coverage} of {held}, {verdict}."]
    if "censored" in validation.points:
        sentences.append(
            "For a sample below detection, any value under its limit counted as right."
        )
    return sentences


def _tested_count(validation: Validation, samples: Samples) -> int:
    return validation.points[samples.kind.first_layer].count()


def _judge_uncertainty(validation: Validation, samples: Samples) -> _Verdict:
    """Whether the share of hits misses the promised share p by more than chance, and by enough.

    The promise is the intervals' level or, for classes, the mean chance of those that were named.
    Chance is two binomial standard errors, 2 √(p (1 − p) / n) for n samples. A miss matters if it
    is more than half of the smaller of p and 1 − p: 2.5 points for a 95% interval. For classes,
    5 points always matter.
    """
    scores = validation.scores
    if isinstance(samples.kind, Classes):
        promised = min(scores["confidence"], 1)
        miss = round(scores["accuracy"] - promised, 12)  # a sum of chances may miss 1 by a hair
        negligible = min(0.5 * (1 - promised), _NEGLIGIBLE_CHANCE)
    else:
        promised = validation.interval or math.nan
        miss = scores["coverage"] - promised
        negligible = 0.5 * min(promised, 1 - promised)
    by_chance = 2 * math.sqrt(promised * (1 - promised) / _tested_count(validation, samples))
    if abs(miss) > max(by_chance, negligible):
        return _TOO_SURE if miss < 0 else _TOO_UNSURE
    return _HONEST


def list_doubts(
    validation: Validation | None, samples: Samples, area: StudyArea | None = None
) -> list[str]:
    """What the validation and any mapped area give reason to doubt, the worst first."""
    doubts = []
    if validation:
        skill = validation.scores["r2" if samples.kind.is_plain else "skill"]
        has_classes = isinstance(samples.kind, Classes)
        if skill <= _LEAST_USEFUL_SKILL:
            flat_guess = "the classes' overall shares" if has_classes else "their overall mean"
            doubts.append(
                f"Held-out samples were predicted little better than by {flat_guess}, so do not "
                "rely on the map's pattern."
            )
        if _judge_uncertainty(validation, samples) is _TOO_SURE:
            stated = "chances" if has_classes else "intervals"
            doubts.append(f"The real uncertainty is larger than the {stated} say.")
    if area is None:
        return doubts
    if area.rectangle is not None:
        doubts.append(
            "No study area was given, so this report covers the ground within "
            f"{crss.length(area.reach, samples.crs)} of a sample, and leaves out the rest of the "
            "raster as too far from any."
        )
    elif area.within_hull is not None and samples.space is not Space.SPHERE:
        share_beyond = percent(1 - area.within_hull.area / area.shape.area)
        doubts.append(
            f"{share_beyond.capitalize()} of the mapped area lies beyond the outermost samples. "
            "The map is an extrapolation there, and the figures for the whole area include it."
        )
    return doubts


def plain_finding(record: WarningRecord) -> str | None:
    """What a warning means, if its own finding is too technical for the first page."""
    return _PLAIN_FINDINGS.get(record.code)
