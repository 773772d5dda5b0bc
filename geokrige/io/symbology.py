"""Each layer's title, and the thinning of a streamed map's cells for its colours and pictures."""

import re
from collections.abc import Hashable, Mapping

from geokrige.geo.grid import Window
from geokrige.io.layer_roles import metadata_in
from geokrige.predict.layers import is_exceedance
from geokrige.survey.units import strip_unit

_DIMENSIONLESS = "1"  # as CF spells it


def legend_title(layer: str, attributes: Mapping[Hashable, object]) -> str:
    """What a legend says of a layer, such as "Predicted zinc (mg/kg)"."""
    layer_units = attributes.get("units") or _DIMENSIONLESS
    metadata = metadata_in(attributes)
    text = strip_unit(str(attributes.get("long_name", layer)), metadata.get("units", layer_units))
    # Only a name that geokrige wrote takes a capital. Any other may begin with a word such as "pH".
    if "long_name" in attributes and metadata:
        text = text[:1].upper() + text[1:]
    if is_exceedance(layer) and metadata.get("units"):
        return f"{text} {metadata['units']}"  # the text ends in the threshold
    layer_units = re.sub(r"^\((.*)\)\^2$", r"\1, squared", str(layer_units))
    return text if layer_units == _DIMENSIONLESS else f"{text} ({layer_units})"


def with_units(text: str, units: object) -> str:
    """A label with its units, if it has any, given once: "Observed (mg/kg)"."""
    return legend_title(text, {"units": units})


def thinning_slices(window: Window, step: int) -> Window:
    """The rows and columns within a window that are every `step`-th of the whole grid."""
    rows, columns = window
    return slice(-rows.start % step, None, step), slice(-columns.start % step, None, step)
