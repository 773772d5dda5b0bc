"""`ClassKriging`: the probability of each class, as the mean of two models of it.

1. Indicator kriging of each class, with a variogram and a trend of its own. It follows sharp edges.
2. A logistic model of each class against the rest, with a smooth hidden field. It comes from
   `stats.fitting.count_noise`, never gives a class no chance, and models the errors over areas.

Each set of probabilities is scaled to add up to 1. Their mean is then *sharpened*: stretched away
from the survey's shares, by the factor with the best Brier score at held-out samples, and projected
back onto the valid probabilities. No step looks at the classes' names or order.
"""

import copy
import math
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np
import pandas as pd
from scipy import special

from geokrige import arguments, progress
from geokrige.engine import threads
from geokrige.engine.compiler import Array
from geokrige.errors import InputError
from geokrige.methods.auto import explanation, members
from geokrige.methods.auto.ensemble import MemberKrigings, MemberPredictions
from geokrige.methods.auto.members import Member
from geokrige.methods.other_kinds.kind_method import (
    KindMethod,
    order_from_record,
    spatial_order,
    spread_rows,
)
from geokrige.options.of_methods import ClassKrigingOptions
from geokrige.predict.composites import ClassChances
from geokrige.predict.predictor import CorrelatesErrors, HasComponents, Predictor
from geokrige.stats.distributions import warps
from geokrige.stats.fitting.censoring import Censoring
from geokrige.stats.fitting.count_noise import CountNoise, Tallies
from geokrige.stats.fitting.fitter import FitSettings
from geokrige.stats.fitting.layout import Layout
from geokrige.stats.fitting.stand_ins import StandIns
from geokrige.stats.kriging.fast_grid.nested_boxes import GridCells
from geokrige.stats.records import Record
from geokrige.survey.kinds import Classes
from geokrige.survey.samples import Samples

# The logistic function is close to the normal distribution function with this variance.
_LOGISTIC_VARIANCE = 8 / math.pi
# The logistic model takes all that variance as scatter, which would average out over any area. But
# classes lie in patches. On simulated ones, the intervals of areas hold best with this share of it.
_SCATTERED_SHARE = 0.5
# The factors of sharpening that are tried, and the prior deviation of their logarithm.
_SHARPENINGS = np.exp(np.linspace(-0.7, 0.7, 29))
_SHARPENING_DEVIATION = 0.5
# The logistic model's share in the end, which keeps sharpening from ruling a class out.
_UNSHARPENED_SHARE = 0.05
# A few samples of a class may lie in a line by chance, and a fitted direction would draw needles.
# So with fewer than this, its indicator has a simple isotropic variogram.
_FEWEST_FOR_CHOICE = 30
_MOST_CLASSES_A_SAMPLE = 0.8

# Classes mostly have sharp edges, which take a hidden field that swings far either way.
_HIDDEN_VARIANCE = 10.0
_HIDDEN_FIELD = FitSettings("matern", fixed={"smoothness": 1.5})


@dataclass(frozen=True, kw_only=True, repr=False)
class ClassKriging(ClassKrigingOptions, KindMethod):
    """A map of classes, such as soils or rocks, with the probability of each.

    The column may hold text, a `Categorical` or codes, with up to 40 classes. The layers are
    `prediction` (the likeliest class), `confidence` (its probability) and ``probability_<class>``.
    In a table, `prediction` is the class itself. In a grid it is a code, and the attributes
    `flag_values` and `flag_meanings` are its legend. Whole numbers are their own codes.

    Parameters
    ----------
    covariates
        Maps that help to explain the value, such as elevation: ``{"dem": "dem.tif"}``, or a folder
        or stack of rasters. Wrap classes and polygons in a `Covariate`. There may be dozens: each
        counts as far as the data support it.
    duplicates
        "mean" takes the classes' shares among the samples at one location; "error" refuses those.

    Examples
    --------
    >>> import geokrige as gk
    >>> model = gk.ClassKriging().fit(gk.datasets.meuse()[::2], "lime")  # 1 if there is lime
    >>> list(model.predict_grid(resolution=200))
    ['prediction', 'confidence', 'probability_0', 'probability_1']
    """

    _sure_layers = ("prediction", "confidence")

    def _kind(self) -> Classes:
        return Classes()

    def _predictor(self, samples: Samples) -> Predictor:
        class_count = samples.details.any(axis=0).sum()
        if class_count > _MOST_CLASSES_A_SAMPLE * len(samples):
            raise InputError(
                f'"{samples.name}" has {class_count} classes among {len(samples)} samples, so it '
                "seems to name the samples. Choose a column in which classes recur."
            )
        order = spatial_order(samples)
        ordered = samples.take(order)
        fit = partial(_fit_member, ordered, members.layout_of(ordered))
        tasks = _member_keys(_varying(ordered))
        fitted = threads.stream(lambda task: fit(*task), tasks, queues_all=True)
        fitted_members = list(progress.track(fitted, len(tasks), "Fitting", "member"))
        return _ClassBlend(order, MemberKrigings(ordered, fitted_members))

    def _from_record(self, samples: Samples, stored: Record) -> Predictor:
        order = order_from_record(stored, samples)
        if len(stored["members"]) != 2 * len(_varying(samples)):
            raise ValueError("it has the wrong number of members for its classes")
        krigings = MemberKrigings.from_record(stored["members"], samples.take(order))
        sharpening = arguments.number("sharpening", stored["sharpening"], above=0)
        return _ClassBlend(order, krigings, sharpening)


def _varying(samples: Samples) -> Array:
    """The positions of the classes that are kriged: those that some samples have and some lack.

    The first one's search for neighbours serves all. So the commonest come first, and among equals
    the one that the samples, in their spatial order, show first.
    """
    details = samples.details
    by_share = np.lexsort([(details > 0).argmax(axis=0), -details.sum(axis=0).round(6)])
    return by_share[np.ptp(details, axis=0)[by_share] > 0]


def _member_keys(positions: Array) -> list[tuple[int, bool]]:
    """Each member's class, and whether it is the logistic one. The indicators come first."""
    return [(position, is_logistic) for is_logistic in (False, True) for position in positions]


def _tallies(samples: Samples, position: int) -> Tallies:
    """One class against the rest, with a single trial at each place."""
    return Tallies(samples.details[:, position], np.ones(len(samples)), are_trials=True)


def _stand_ins(samples: Samples, layout: Layout, position: int, is_logistic: bool) -> StandIns:
    survey = samples.fitting_data(samples.details[:, position])
    if not is_logistic:
        return Censoring(survey, np.zeros(len(samples), int), layout)  # so nothing is replaced
    tallies = _tallies(samples, position)
    return CountNoise(survey, tallies, warps.logit_link(), layout, _HIDDEN_VARIANCE)


def _fit_member(samples: Samples, layout: Layout, position: int, is_logistic: bool) -> Member:
    assert isinstance(samples.kind, Classes)
    name = f"{'logit' if is_logistic else 'indicator'} of {samples.kind.labels[position]}"
    settings = _HIDDEN_FIELD
    if not is_logistic:
        sample_count = samples.details[:, position].sum()
        is_rare = min(sample_count, len(samples) - sample_count) < _FEWEST_FOR_CHOICE
        settings = FitSettings("exponential" if is_rare else "auto")
    member, _ = members.fit_member(
        name,
        warps.plain(np.array([0.0, 1.0])),  # `_ClassBlend` takes the levels back itself
        samples,
        _stand_ins(samples, layout, position, is_logistic),
        settings,
        has_plane=is_logistic and _tallies(samples, position).may_show_trend,
    )
    return member


class _ClassBlend(HasComponents):
    """`order` has the survey's positions in the order of the members' samples.

    The members are in the order of `_member_keys`.
    """

    is_within_limits = True

    def __init__(
        self,
        order: Array,
        krigings: MemberKrigings,
        sharpening: float | None = None,
    ) -> None:
        samples = krigings.samples
        assert isinstance(samples.kind, Classes)
        self._kind = samples.kind
        self._order = order
        self.krigings = krigings
        self._varying = _varying(samples)
        self._shares = samples.details.mean(axis=0)  # (class,)
        self._sharpening = sharpening or self._learn_sharpening()
        names = [member.name for member in krigings.members]
        variograms = [member.variogram for member in krigings.members]
        self.candidates = pd.DataFrame({"member": names, "variogram": variograms})

    def _learn_sharpening(self) -> float:
        """The factor with the least Brier score, taken as a normal likelihood, under a prior."""
        if not len(self._varying):
            return 1.0
        rows = spread_rows(len(self._order))
        held_out = self.krigings.held_out(None, rows)
        observed = self.krigings.samples.details[rows].T
        squared_errors = [
            np.mean((self._chances(held_out, factor) - observed) ** 2) for factor in _SHARPENINGS
        ]
        deviances = len(rows) * np.log(np.add(squared_errors, 1e-12))
        deviances += (np.log(_SHARPENINGS) / _SHARPENING_DEVIATION) ** 2
        return float(_SHARPENINGS[deviances.argmin()])

    def _chances(self, predictions: MemberPredictions, sharpening: float) -> Array:
        """The probabilities, as (class, target)."""
        chances = np.repeat(self._shares[:, None], predictions.centres.shape[1], axis=1)
        if not len(self._varying):
            return chances
        indicators, logits = np.split(predictions.centres, 2)
        indicator_spreads, logit_spreads = np.split(predictions.spreads, 2)
        kriged = _scaled_to_one(np.clip(indicators, 1e-12, 1))
        # The mean of the logistic function over a normal error, by the probit approximation.
        logistic = special.expit(logits / np.sqrt(1 + logit_spreads**2 / _LOGISTIC_VARIANCE))
        logistic = _scaled_to_one(np.maximum(logistic, 1e-300))

        shares = _scaled_to_one(self._shares[self._varying, None])
        sharpened = _nearest_probabilities(shares + sharpening * ((kriged + logistic) / 2 - shares))
        blended = sharpened + _UNSHARPENED_SHARE * (logistic - sharpened)
        is_at_sample = ~indicator_spreads.any(axis=0)
        varying_share = self._shares[self._varying].sum()
        chances[self._varying] = varying_share * np.where(is_at_sample, kriged, blended)
        return chances

    def _estimate(self, predictions: MemberPredictions) -> ClassChances:
        chances = self._chances(predictions, self._sharpening)
        spreads = np.zeros_like(chances)
        logit_spreads = predictions.spreads[len(self._varying) :]
        spreads[self._varying] = np.sqrt(logit_spreads**2 + _SCATTERED_SHARE * _LOGISTIC_VARIANCE)
        return ClassChances(self._kind, chances, spreads)

    def predict(self, coords: Array, covariates: Array) -> ClassChances:
        return self._estimate(self.krigings.predict(coords, covariates))

    @property
    def error_models(self) -> list[CorrelatesErrors | None]:
        logits = self.krigings.krigings[len(self._varying) :]
        by_position = dict(zip(self._varying.tolist(), logits, strict=True))
        return [by_position.get(position) for position in range(len(self._shares))]

    def for_grid(self, cells: GridCells) -> Self:
        other = copy.copy(self)
        other.krigings = self.krigings.for_grid(cells)
        return other

    def leave_one_out(self, by_sample: bool = False) -> ClassChances:
        every_row = np.arange(len(self._order))
        held_out = self.krigings.held_out(every_row if by_sample else None, every_row)
        return self._estimate(held_out.take(np.argsort(self._order)))

    def refitted(self, samples: Samples) -> "_ClassBlend":
        """The same variograms and effects, for the classes that these samples have."""
        order = spatial_order(samples)
        ordered = samples.take(order)
        layout = Layout(ordered.coords, space=ordered.space)
        by_key = dict(zip(_member_keys(self._varying), self.krigings.members, strict=True))
        moved = [
            members.move_member(by_key[key], ordered, _stand_ins(ordered, layout, *key))
            for key in _member_keys(_varying(ordered))
        ]
        return _ClassBlend(order, MemberKrigings(ordered, moved))

    def parameters(self) -> dict[str, object]:
        return {"sharpening": self._sharpening}

    def explanation(self) -> dict[str, str]:
        by_share = np.argsort(-self._shares, kind="stable")
        shares = [f"{self._kind.labels[k]} ({self._shares[k]:.0%})" for k in by_share]
        member_shares = np.tile(_scaled_to_one(self._shares[self._varying]), 2) / 2
        return {
            "Classes": f"{', '.join(shares)} of the samples.",
            "Blend": "Each class is kriged in two ways, which count alike: as present or absent "
            "(an indicator), and by its odds (a logit). "
            "The probabilities' distances from those shares are multiplied by "
            f"{self._sharpening:.2f}, which predicted held-out samples best.",
            **explanation.covariates(self.krigings, member_shares),
        }

    def to_record(self) -> Record:
        return {
            "order": self._order,
            "members": self.krigings.to_record(),
            "sharpening": self._sharpening,
        }


def _scaled_to_one(amounts: Array) -> Array:
    return amounts / amounts.sum(axis=0)


def _nearest_probabilities(values: Array) -> Array:
    """Project (class, target) values onto the simplex: lower all alike, and stop each at zero."""
    descending = -np.sort(-values, axis=0)
    class_counts = np.arange(1, len(values) + 1)[:, None]
    cuts = (descending.cumsum(axis=0) - 1) / class_counts  # if so many classes stay above zero
    return np.maximum(values - cuts.max(axis=0), 0)
