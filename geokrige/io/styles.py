"""`styled`, and the description of a look that it leaves in the maps' metadata."""

from __future__ import annotations

import json
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass
from typing import Self, TypeVar

import xarray as xr

from geokrige.errors import InputError, InputTypeError
from geokrige.io import palettes
from geokrige.io.layer_roles import Attributes, Role, labels_by_code, metadata_in, role_of
from geokrige.predict import layers
from geokrige.predict.maps import METADATA, Metadata, kind_of, metadata_of
from geokrige.survey import units
from geokrige.warning_records import warn
from geokrige.wording import one_line, option

Maps = TypeVar("Maps", xr.Dataset, xr.DataArray)

# Nobody can tell more classes apart by their colours.
_MOST_BREAKS = 30
# A longer label or unit would not fit a legend.
_LONGEST_TEXT = 200
# The key of "style" that has a colour for each class, in the order of the legend.
_CLASS_COLORS = "class_colors"


@dataclass(frozen=True)
class MapStyle:
    """The arguments of `styled`, checked. None leaves a choice to the package.

    The names of the fields are keys of "style" in the outputs' metadata.
    """

    label: str | None = None
    unit: str | None = None
    #: In rising order.
    breaks: tuple[float, ...] | None = None
    colors: str | palettes.Ramp | None = None

    @classmethod
    def from_arguments(
        cls, label: object = None, unit: object = None, breaks: object = None, colors: object = None
    ) -> Self:
        return cls(
            label=_check_text("label", label),
            unit=_check_text("unit", unit),
            breaks=None if breaks is None else _check_breaks(breaks),
            colors=None if colors is None else palettes.check_colors(colors),
        )

    @classmethod
    def of(cls, attributes: Attributes) -> Self:
        """The style in the attributes of maps, or of one layer."""
        stored = metadata_in(attributes).get("style", {})
        return cls.from_arguments(*map(stored.get, asdict(cls())))

    def entries(self) -> Metadata:
        """The choices that were made, as keywords of `styled`."""
        return {name: value for name, value in asdict(self).items() if value is not None}


def class_colors_of(attributes: Attributes) -> palettes.Ramp:
    """The colours that were chosen for classes, if any were."""
    return tuple(metadata_in(attributes).get("style", {}).get(_CLASS_COLORS, ()))


def _check_text(name: str, text: object) -> str | None:
    if text is None:
        return None
    if not isinstance(text, str):
        raise InputTypeError(option(name) + f" must be text, not {text!r}.")
    if len(text) > _LONGEST_TEXT:
        raise InputError(option(name) + f" may have up to {_LONGEST_TEXT} characters.")
    # XML, and so a GeoTIFF's tags and a style, cannot hold a control character.
    return one_line(text)


def _check_breaks(breaks: object) -> tuple[float, ...]:
    numbers = layers.check_thresholds(breaks, "class breaks")
    if len(numbers) > _MOST_BREAKS:
        raise InputError(
            option("breaks") + f" may have up to {_MOST_BREAKS} numbers, not {len(numbers):,}."
        )
    return tuple(sorted(numbers))


def styled(
    maps: Maps,
    *,
    label: str | None = None,
    unit: str | None = None,
    breaks: Iterable[float] | None = None,
    colors: str | Sequence[str] | None = None,
) -> Maps:
    """Say once how maps look in figures, the report, the interactive map, KMZ and QGIS.

    No value changes, and lazy maps stay lazy. What is not given stays as it was.

    Parameters
    ----------
    maps
        The result of `interpolate`, `krige`, `Model.predict_grid` or `Model.simulate`, or some of
        its layers.
    label
        What titles and legends call the quantity, in place of its column's name.
    unit
        The unit that the values are in. They are not converted.
    breaks
        Up to 30 values at which the colour changes, in place of a smooth scale. A value that is on
        a break is in the class below it. Classes and directions take none.
    colors
        The name of a Matplotlib colour map, such as "Reds", or a list of colours from low to high.
        Like `breaks`, it is for the layers of values, and not of errors or probabilities. For
        classes, list a colour for each in the order of the legend, or name a colour map such as
        "Set2". Directions need a cyclic one, such as "hsv", or a list, which is made a loop.

    Returns
    -------
    xarray.Dataset or xarray.DataArray
        The same layers, with the look in their attributes. Files that are written keep it.

    Examples
    --------
    >>> import geokrige as gk
    >>> points = gk.datasets.meuse()
    >>> maps = gk.krige(points, "zinc", variogram="spherical", transform="log", resolution=100)
    >>> maps = gk.styled(maps, label="topsoil zinc", breaks=[200, 500], colors="Reds")
    >>> maps["prediction"].long_name
    'predicted topsoil zinc'
    """
    if not isinstance(maps, xr.Dataset | xr.DataArray):
        raise InputTypeError(
            f"maps must be the dataset from predict_grid, not {type(maps).__name__}."
        )
    style = MapStyle.from_arguments(label, unit, breaks, colors)
    if not style.entries():
        return maps.copy(deep=False)
    entries = style.entries() | _entries_for_kind(maps, style)
    _check_unit(style.unit, metadata_of(maps).get("units"))

    result = maps.copy(deep=False)
    if isinstance(result, xr.DataArray):
        _restyle_layer(result, _with_style(metadata_of(maps), entries))
        return result

    metadata = _with_style(metadata_of(maps), entries)
    result.attrs = maps.attrs | {METADATA: json.dumps(metadata)}
    if style.label:
        result.attrs["title"] = f"Map of {style.label}"
    for layer in result.data_vars.values():
        _restyle_layer(layer, _with_style(metadata_of(layer) or metadata, entries))
    return result


def _entries_for_kind(maps: xr.Dataset | xr.DataArray, style: MapStyle) -> Metadata:
    """Refuse what classes or directions cannot take, and settle the colours of classes.

    Beside a composition's parts, its texture classes are left as they are.
    """
    all_layers = [maps] if isinstance(maps, xr.DataArray) else list(maps.data_vars.values())
    layer_by_role = {role_of(str(layer.name), layer.attrs): layer for layer in all_layers}
    if Role.VALUES in layer_by_role or all(role.has_order for role in layer_by_role):
        return {}
    classes = layer_by_role.get(Role.CLASSES)
    subject = "Directions come round again" if classes is None else "Classes are not amounts"
    if style.breaks:
        raise InputError(f"{subject}, so " + option("breaks") + " cannot apply. Leave it out.")
    if classes is None:
        if style.colors:
            palettes.for_directions(style.colors)
        return {}
    if style.unit:
        raise InputError(f"{subject}, so " + option("unit") + " cannot apply. Leave it out.")
    if not style.colors:
        return {}
    class_count = len(labels_by_code(str(classes.name), classes.attrs))
    return {_CLASS_COLORS: palettes.for_classes(style.colors, class_count)}


def _check_unit(unit: str | None, known_unit: str | None) -> None:
    factor = units.factor(known_unit, unit) if unit and known_unit else None
    if factor not in (None, 1):
        warn(
            "unit-not-converted",
            f"The survey is in {known_unit}, but the maps are labelled {unit}. No value was "
            "converted.",
            f"If the survey's unit is right, multiply its values by {factor:g} first, or leave out "
            + option("unit")
            + ".",
            seriousness="serious",
        )


def _with_style(metadata: Metadata, entries: Metadata) -> Metadata:
    changes = {"style": metadata.get("style", {}) | entries}
    if "unit" not in entries:
        return metadata | changes
    return metadata | changes | {"units": entries["unit"] or None}


def _restyle_layer(layer: xr.DataArray, metadata: Metadata) -> None:
    """Give a layer the metadata, and the name and the unit that follow from it, in place."""
    attributes = layer.attrs | {METADATA: json.dumps(metadata)}
    style = metadata["style"]
    if "label" in style or "unit" in style:
        quantity = style.get("label") or kind_of(layer).quantity(metadata.get("value", "field"))
        unit = metadata.get("units", attributes.get("units"))
        attributes.pop("units", None)
        name = str(layer.name or "prediction")
        attributes |= layers.cf_attributes(
            name, quantity, unit, metadata.get("interval"), kind_of(layer)
        )
    layer.attrs = attributes


def quantity_of(maps: xr.Dataset | xr.DataArray) -> str | None:
    """What readers call the mapped quantity: its label, or else its column without the unit."""
    metadata = metadata_of(maps)
    name = metadata.get("style", {}).get("label") or metadata.get("value")
    return name and units.strip_unit(name, metadata.get("units"))
