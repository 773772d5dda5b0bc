"""The last step of a prediction: turning an estimate into named layers."""

from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Real
from typing import Any, Self

import numpy as np

from geokrige import arguments
from geokrige.engine.compiler import Array
from geokrige.errors import InputError, InputTypeError
from geokrige.predict.composites import Composite
from geokrige.stats.distributions.predictive import Distribution, Estimate, Moments, Probabilities
from geokrige.survey.kinds import Classes, Composition, Counts, Kind
from geokrige.survey.samples import Samples
from geokrige.warning_records import warn
from geokrige.wording import KRIGING, count, option

Thresholds = float | Iterable[float]

_EXCEEDANCE_PREFIX = "exceedance_"


def check_thresholds(thresholds: object, name: str = "thresholds") -> tuple[float, ...]:
    """One number or several as a tuple, each once. `name` is what errors call the argument."""
    if thresholds is None:
        return ()
    if isinstance(thresholds, Real):
        thresholds = [thresholds]
    if isinstance(thresholds, str) or not isinstance(thresholds, Iterable):
        raise InputTypeError(f"{name} must be a list of numbers, not {thresholds!r}.")
    # Adding zero turns -0.0 into 0.0, which keeps a sign out of the layer's name.
    numbers = [arguments.number(f"Each of the {name}", entry) + 0.0 for entry in thresholds]
    return tuple(dict.fromkeys(numbers))


def threshold_text(threshold: float) -> str:
    """A threshold as it appears in names: 500, 0.5."""
    return np.format_float_positional(threshold, trim="-")


def exceedance_name(threshold: float) -> str:
    """The name of the layer that has the probability of exceeding a threshold."""
    return _EXCEEDANCE_PREFIX + threshold_text(threshold)


def is_exceedance(layer: object) -> bool:
    """Whether a layer's name is an `exceedance_name`."""
    return str(layer).startswith(_EXCEEDANCE_PREFIX)


@dataclass(frozen=True)
class LayerRequest:
    """Which of the optional layers to make."""

    thresholds: tuple[float, ...]  # in the values' units
    interval: float | None  # the probability between `lower` and `upper`

    @classmethod
    def from_arguments(
        cls, thresholds: Thresholds, interval: float | None, samples: Samples
    ) -> Self:
        """Check a user's arguments, and warn of thresholds beyond the samples' values."""
        if interval is not None:
            interval = arguments.number(
                "interval (a probability, such as 0.95)", interval, above=0, below=1
            )
        request = cls(check_thresholds(thresholds), interval)
        if request.thresholds and not (samples.kind.is_plain or isinstance(samples.kind, Counts)):
            raise InputError(
                f"A map of {samples.kind.name} is not of one quantity, so it has no chance of "
                "exceeding a threshold. Leave out " + option("thresholds") + "."
            )
        if isinstance(samples.kind, Counts):  # the rate may well pass all the samples' ratios
            return request
        lowest = samples.values.min()
        highest = samples.values.max()
        outside = [threshold_text(t) for t in request.thresholds if not lowest <= t <= highest]
        if outside:
            warn(
                "threshold-outside-data",
                f"{count(len(outside), 'threshold')} ({', '.join(outside)}) outside the data's "
                f"range, {lowest:g} to {highest:g}: the probability rests on the model's tail "
                "alone.",
            )
        return request

    def layers(self, estimate: Estimate) -> dict[str, Array]:
        """The layers that an estimate of this type can give, in order, each as (target,)."""
        if isinstance(estimate, Composite):
            return estimate.layers(self.interval)
        layers = {"prediction": estimate.mean}
        if isinstance(estimate, Moments):
            layers["variance"] = estimate.variance
            layers["std_error"] = np.sqrt(estimate.variance)
        if isinstance(estimate, Distribution):
            if self.interval is not None:
                layers["lower"] = estimate.quantile((1 - self.interval) / 2)
                layers["upper"] = estimate.quantile((1 + self.interval) / 2)
            if not estimate.is_symmetric:
                layers["median"] = estimate.quantile(0.5)
        for threshold in self.thresholds:
            if not isinstance(estimate, Probabilities):
                raise InputError(
                    "This prediction has no variance or distribution, so it cannot give the "
                    "probability of exceeding a threshold. Leave out "
                    + option("thresholds")
                    + ", or use "
                    + KRIGING
                    + "."
                )
            layers[exceedance_name(threshold)] = estimate.exceedance(threshold)
        return layers | estimate.extras


def cf_attributes(
    layer: str, value: str, units: str | None, interval: float | None, kind: Kind
) -> dict[str, Any]:
    """A layer's `long_name` and `units` or, for classes, its legend, by the CF conventions.

    `value` is the name of the quantity that is mapped, and `units` are that quantity's.
    """
    if layer in kind.legends:
        return _flag_attributes(layer, value, kind)
    if isinstance(kind, Classes) and layer != "extrapolation":
        of_class = f"that {value} is {layer.removeprefix('probability_')}"
        subject = "of the likeliest class" if layer == "confidence" else of_class
        return {"long_name": f"probability {subject}", "units": "1"}
    if isinstance(kind, Composition) and layer != "extrapolation":
        value, layer = kind.part_and_role(layer)
    elif is_exceedance(layer):
        threshold = layer.removeprefix(_EXCEEDANCE_PREFIX)
        return {"long_name": f"probability that {value} exceeds {threshold}", "units": "1"}

    percentage = f"{(interval or 0) * 100:g}%"
    long_names = {
        "prediction": f"predicted {value}",
        "variance": f"variance of the error in {value}",
        "std_error": f"standard error of {value}",
        "lower": f"lower end of the {percentage} interval of {value}",
        "upper": f"upper end of the {percentage} interval of {value}",
        "half_width": f"half the width of the {percentage} interval of {value}",
        "simulation": f"simulated {value}",
        "extrapolation": "outside the samples' convex hull",
    }
    attributes = {"long_name": long_names.get(layer, f"{layer} of {value}")}
    if units and layer != "extrapolation":
        attributes["units"] = f"({units})^2" if layer == "variance" else units
    return attributes


def _flag_attributes(layer: str, value: str, kind: Kind) -> dict[str, Any]:
    """CF parts the meanings by spaces, so within a label each space becomes an underscore."""
    legend = kind.legends[layer]
    return {
        "long_name": "soil texture class" if layer == "texture" else f"likeliest class of {value}",
        "flag_values": np.array(list(legend), float),
        "flag_meanings": " ".join("_".join(str(label).split()) for label in legend.values()),
    }
