"""What a layer's numbers stand for, which decides its colours and what may be done with it.

A layer's name alone cannot tell. "prediction" may hold amounts, codes or angles, and the parts of
a composition have any names. So the kind of survey is read from the layer's attributes too.
"""

import json
from collections.abc import Hashable, Mapping
from enum import Enum, auto

import numpy as np

from geokrige.engine.compiler import Array
from geokrige.predict.layers import is_exceedance
from geokrige.predict.maps import METADATA, Metadata
from geokrige.survey.class_columns import Label
from geokrige.survey.kinds import Classes, Composition, Directions, Kind, kind_from_record

#: Those of maps, or of one layer.
Attributes = Mapping[Hashable, object]


class Role(Enum):
    VALUES = auto()
    ERRORS = auto()
    PROBABILITIES = auto()
    CLASSES = auto()
    DIRECTIONS = auto()

    @property
    def has_order(self) -> bool:
        """Whether a number between two others means something between them, as a mean does."""
        return self not in (Role.CLASSES, Role.DIRECTIONS)


def metadata_in(attributes: Attributes) -> Metadata:
    return json.loads(str(attributes.get(METADATA, "{}")))


def kind_in(attributes: Attributes) -> Kind:
    return kind_from_record(metadata_in(attributes).get("kind"))


def labels_by_code(
    layer: str, attributes: Attributes, values: Array | None = None
) -> dict[int, Label]:
    """What a layer's codes stand for. It is empty for a layer that is not of classes.

    Arithmetic on a layer keeps its attributes, so any `values` are checked to be codes still.
    """
    legends = kind_in(attributes).legends
    labels = legends.get(layer, {})
    if "flag_values" in attributes:  # it may have been renamed
        labels = next(iter(legends.values()), {})
    if labels and values is not None:
        are_codes = np.isin(values, list(labels)) | np.isnan(values)
        return labels if are_codes.all() else {}
    return labels


def role_of(layer: str, attributes: Attributes) -> Role:
    kind = kind_in(attributes)
    if labels_by_code(layer, attributes):
        return Role.CLASSES
    if isinstance(kind, Composition) and layer != "extrapolation":
        return Role.VALUES
    if isinstance(kind, Classes) and layer.startswith(("confidence", "probability")):
        return Role.PROBABILITIES
    if isinstance(kind, Directions) and layer == "prediction":
        return Role.DIRECTIONS
    if is_exceedance(layer) or layer == "extrapolation":
        return Role.PROBABILITIES
    return Role.ERRORS if layer in ("variance", "std_error", "half_width") else Role.VALUES
