"""Numbers and technical names in words, for a reader who is no geostatistician."""

import math
import os
from collections.abc import Sequence
from pathlib import PurePath
from typing import NamedTuple

import xarray as xr
from pyproj import CRS

from geokrige.geo import crs as crss
from geokrige.geo.sources import RasterSource
from geokrige.io.symbology import with_units
from geokrige.model.model import Model, fit_of
from geokrige.private_paths import file_name
from geokrige.stats.variogram.variogram_model import Variogram
from geokrige.survey.column_roles import words
from geokrige.survey.levels import Axis
from geokrige.survey.samples import Samples
from geokrige.wording import rounded

#: What a table has where there is no number.
NO_FIGURE = "–"
_FEWEST_DIGITS = 3
_MOST_DIGITS = 8
# A number with more decimals is easier to read with an exponent.
_MOST_DECIMALS = 8
# An interval that is narrower than this share of its estimate hardly shows in three digits.
_NARROW_SHARE = 0.01
#: The methods whose class's name does not read well when it is split into words.
_METHOD_NAMES = {
    "CoKriging": "cokriging",
    "AutoKriging": "automatic kriging",
    "InverseDistance": "inverse distance weighting",
}


def method_name(model: Model) -> str:
    """The method's name in lower-case words, such as "regression kriging"."""
    class_name = fit_of(model).method
    return _METHOD_NAMES.get(class_name, " ".join(words(class_name)))


def describe_variogram(variogram: Variogram, crs: CRS | None) -> str:
    """A variogram's main traits, such as "Spherical, range 900 m, nugget 8.0%"."""
    families = [structure["family"] for structure in variogram.to_dict()["structures"]]
    text = " and ".join(family for family in dict.fromkeys(families) if family != "nugget")
    text = (
        text.capitalize().replace("matern", "Matérn").replace("Matern", "Matérn") or "No structure"
    )
    if variogram.nugget < variogram.sill < math.inf:
        nugget_share = variogram.nugget / variogram.sill
        text += f", range {crss.length(variogram.range, crs)}, nugget {percent(nugget_share)}"
    return text


def significant(value: float, uncertainty: float = math.inf) -> str:
    """Three significant digits, or more if those would hide a value's small uncertainty."""
    ratio = abs(value) / uncertainty if 0 < uncertainty < abs(value) else 1
    digits_to_show_uncertainty = 2 + math.floor(math.log10(ratio))
    return rounded(value, min(max(_FEWEST_DIGITS, digits_to_show_uncertainty), _MOST_DIGITS))


class EstimateText(NamedTuple):
    """An estimate as it is read, such as "393" and "363 to 427". The interval may be empty."""

    value: str
    interval: str = ""


def round_estimate(value: float, lower: float, upper: float) -> EstimateText:
    """Round an estimate and its interval at the second digit of the interval's width.

    Without an interval, whose ends are then NaN, the estimate has three digits.
    """
    if math.isnan(value):
        return EstimateText(NO_FIGURE)
    width = upper - lower
    if not width > abs(value) * 10**-_MOST_DIGITS:
        return EstimateText(
            significant(value) if math.isnan(width) else rounded(value, _MOST_DIGITS)
        )
    width_decimals = _decimals_for_two_digits(width)

    def spell(number: float) -> str:
        # An end that is far nearer to zero than the other gets one more digit.
        is_small = 0 < abs(number) < 10.0 ** (1 - width_decimals)
        decimals = width_decimals + is_small
        number = round(number, decimals) + 0.0  # adding zero takes the sign from -0.0
        if decimals > _MOST_DECIMALS or not number:
            return f"{number:.{_MOST_DIGITS}g}"
        return f"{number:,.{max(decimals, 0)}f}"

    return EstimateText(spell(value), f"{spell(lower)} to {spell(upper)}")


def round_briefly(value: float, lower: float, upper: float) -> EstimateText:
    """As `round_estimate`, but with three digits however narrow the interval is.

    A district that is all but certainly of one class would otherwise get eight.
    """
    if not upper - lower < _NARROW_SHARE * abs(value):
        return round_estimate(value, lower, upper)
    ends = significant(lower), significant(upper)
    return EstimateText(significant(value), " to ".join(ends) if len(set(ends)) > 1 else "")


def _decimals_for_two_digits(number: float) -> int:
    return 1 - math.floor(math.log10(number))


def round_share(share: float, lower: float, upper: float) -> EstimateText:
    """A share and its interval, as briefly as a table needs them."""
    if math.isnan(share):
        return EstimateText(NO_FIGURE)

    def spell(number: float) -> str:
        return percent(number).replace("under ", "<").replace("over ", ">")

    return EstimateText(
        spell(share), "" if math.isnan(lower) else f"{spell(lower)} to {spell(upper)}"
    )


def percent(share: float) -> str:
    """A share that is never rounded to none or all."""
    share = round(share, 12)  # a sum of shares may miss 0 or 1 in its last digits
    if 0 < share < 0.001:
        return "under 0.1%"
    if 0.999 < share < 1:
        return "over 99.9%"
    needs_decimal = 0 < share < 0.1 or 0.99 < share < 1
    return f"{share:.1%}" if needs_decimal else f"{share:.0%}"


def unit_suffix(samples: Samples) -> str:
    """What follows a value: a space and the units, or nothing if there are none."""
    return f" {samples.units}" if samples.units else ""


def angle_text(angle: float, samples: Samples) -> str:
    """An angle with its unit, such as "12.5°"."""
    return significant(angle) + ("°" if samples.units == "°" else unit_suffix(samples))


def listed(texts: Sequence[str]) -> str:
    """Such as "sand, silt and clay"."""
    *others, last = texts
    return f"{', '.join(others)} and {last}" if others else last


def limit_text(limit: float, samples: Samples) -> str:
    """A threshold with its unit, such as "2,500 mg/kg"."""
    return f"{limit:,.10g}{unit_suffix(samples)}"


def level_heading(axis: Axis) -> str:
    """The heading of a column of depths or times, such as "Depth (m)"."""
    unit = axis.zone and "UTC" if axis.has_dates else axis.units
    return with_units(axis.name[:1].upper() + axis.name[1:], unit)


def weights_name(weights: RasterSource | None) -> str:
    """What to call the amounts in a raster: its name in quotes, without a folder or a suffix."""
    if weights is None:
        name = None
    elif isinstance(weights, xr.Dataset):
        name = next(iter(weights), None)
    elif isinstance(weights, xr.DataArray):
        name = weights.name
    else:
        path = weights if isinstance(weights, str | os.PathLike) else weights.name
        name = PurePath(file_name(str(path))).stem
    return f'"{name}"' if name else "the weights"
