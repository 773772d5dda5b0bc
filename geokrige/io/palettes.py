"""Ramps of colours, from a Matplotlib colour map's name or from a list of colours.

A *ramp* is a tuple of "#rrggbb" texts, evenly spaced, between which colours are mixed linearly.
The default ramps change steadily in lightness, so they can be read with any colour vision, and in
grey. They are listed here so that writing a map need not import Matplotlib.

Classes have a colour each, and those are never mixed.
"""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from geokrige.engine.compiler import Array
from geokrige.errors import InputError, InputTypeError
from geokrige.wording import option, suggestion

Ramp: TypeAlias = tuple[str, ...]

# With so many colours, a ramp cannot be told from the colour map that it was taken from.
_RAMP_LENGTH = 33
_MOST_COLORS = 256
# A colour map with no more colours than this, such as "Set2" or "tab20", is a list of unlike ones.
_MOST_QUALITATIVE_COLORS = 20
# The ends of a cyclic colour map differ by no more than this, of 255. Those of "hsv" differ by 24.
_CYCLE_TOLERANCE = 32


def _ramp(hex_digits: str) -> Ramp:
    return tuple(f"#{digits}" for digits in hex_digits.split())


#: Matplotlib's viridis.
VALUES = _ramp(
    "440154 470d60 48186a 482374 472d7b 453781 424086 3e4989 3b528b 375b8d 33638d "
    "2f6b8e 2c728e 297a8e 26828e 23898e 21918c 1f988b 1fa088 22a785 28ae80 32b67a "
    "3fbc73 4ec36b 5ec962 70cf57 84d44b 98d83e addc30 c2df23 d8e219 ece51b fde725"
)
#: Matplotlib's cividis.
ERRORS = _ramp(
    "00224e 002e6a 1a386f 32436d 434e6c 535a6d 61656f 6f7073 7d7c78 8c8878 9b9476 aba072 bcae6c "
    "cdbb63 dec958 f0d846 fee838"
)
#: Cynthia Brewer's YlOrRd, which is pale where the risk is low.
PROBABILITIES = _ramp("ffffcc ffeda0 fed976 feb24c fd8d3c fc4e2a e31a1c bd0026 800026")
#: Matplotlib's twilight, which ends as it begins.
DIRECTIONS = _ramp(
    "e2d9e2 c4ced4 95b5c7 7297c1 6276ba 5e51ad 592a8f 45135c 2f1436 4a1342 741e4f 983550 b25652 "
    "c27c63 cca389 d8c7be e2d9e2"
)
#: The first seven are Okabe and Ito's, for any colour vision. Each of the rest is the moderate
#: colour that is least like those before it, with and without red-green colour blindness.
CLASSES = _ramp(
    "e69f00 56b4e9 009e73 f0e442 0072b2 d55e00 cc79a7 880044 00eebb 776600 443399 eeaaff 885577 "
    "8877dd 005555 aaddff 88bb44 ffbbaa 998866 006600 993300 ff8877 aabb99 aa99ff 6655bb 0099bb "
    "447766 33bbaa bb4455 448800 664433 773388 bbeeaa aa55aa bbaacc 8888aa 99dd66 aa9922 ff88bb "
    "cc9977"
)


def check_colors(colors: object) -> str | Ramp:
    """A colour map's exact name, or a list of colours as a ramp. Text may list them with commas."""
    from matplotlib import colormaps
    from matplotlib.colors import is_color_like, to_hex

    if isinstance(colors, str) and "," not in colors:
        names = {name.lower(): name for name in colormaps}
        if colors in colormaps:
            return colors
        if colors.strip().lower() in names:
            return names[colors.strip().lower()]
        raise InputError(
            option("colors", colors)
            + ' is not one of Matplotlib\'s colour maps, such as "Reds", nor a list of colours. '
            + suggestion(colors, colormaps)
        )

    entries = [part.strip() for part in colors.split(",")] if isinstance(colors, str) else colors
    if not isinstance(entries, Sequence):
        raise InputTypeError(
            option("colors") + f" must name a colour map or list some colours, not {colors!r}."
        )
    if not 2 <= len(entries) <= _MOST_COLORS:
        raise InputError(option("colors") + f" must list from 2 to {_MOST_COLORS} colours.")
    for entry in entries:
        if not is_color_like(entry):
            raise InputError(
                option("colors") + f' has {entry!r}, which is no colour such as "red" or "#d7301f".'
            )
    return tuple(map(to_hex, entries))


def ramp_of(colors: str | Ramp) -> Ramp:
    """The ramp for what `check_colors` returns."""
    if not isinstance(colors, str):
        return colors
    from matplotlib import colormaps
    from matplotlib.colors import to_hex

    colormap = colormaps[colors]
    length = min(colormap.N, _RAMP_LENGTH)
    return tuple(map(to_hex, colormap(np.linspace(0, 1, length))))


def for_classes(colors: str | Ramp, class_count: int) -> Ramp:
    """A colour for each class: the first of a list, or evenly spaced along a smooth colour map."""
    ramp = ramp_of(colors)
    if isinstance(colors, str) and len(ramp) > _MOST_QUALITATIVE_COLORS:
        return resampled(ramp, class_count)
    if len(ramp) < class_count:
        raise InputError(
            option("colors") + f" has {len(ramp)} colours, but there are {class_count} classes. "
            "Give one for each, in the order of the legend."
        )
    return ramp[:class_count]


def for_directions(colors: str | Ramp) -> Ramp:
    """A ramp that ends as it begins. A list of colours is led back to its first."""
    ramp = ramp_of(colors)
    first, last = mix(ramp, np.array([0, 1])).astype(int)
    if abs(first - last).max() <= _CYCLE_TOLERANCE:
        return (*ramp[:-1], ramp[0])
    if isinstance(colors, str):
        raise InputError(
            option("colors", colors) + " would give unlike colours to like directions, at its two "
            'ends. Choose a cyclic colour map, such as "twilight" or "hsv", or list some colours.'
        )
    return (*ramp, ramp[0])


def mix(ramp: Ramp, positions: Array) -> Array:
    """The bytes (..., red | green | blue) at `positions` (...), from 0 to 1 along a ramp."""
    knots = np.linspace(0, 1, len(ramp))
    channels = np.array([list(bytes.fromhex(color[1:])) for color in ramp]).T
    mixed = [np.interp(positions, knots, channel) for channel in channels]
    return np.stack(mixed, axis=-1).round().astype(np.uint8)


def resampled(ramp: Ramp, length: int) -> Ramp:
    """So many colours, evenly spaced from one end of a ramp to the other."""
    return tuple(f"#{color.tobytes().hex()}" for color in mix(ramp, np.linspace(0, 1, length)))
