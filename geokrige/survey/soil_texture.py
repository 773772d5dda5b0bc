"""The twelve soil texture classes of the United States Department of Agriculture.

The boundaries are those of the NRCS's soil texture calculator, in percent of the fine earth. They
hold for the USDA's particle sizes, in which silt runs from 0.002 to 0.05 mm.
"""

from collections.abc import Sequence

import numpy as np

from geokrige.engine.compiler import Array
from geokrige.errors import InputError
from geokrige.wording import option, quoted

#: By their codes in a grid, from coarse to fine.
USDA_CLASSES = {
    1: "sand",
    2: "loamy sand",
    3: "sandy loam",
    4: "loam",
    5: "silt loam",
    6: "silt",
    7: "sandy clay loam",
    8: "clay loam",
    9: "silty clay loam",
    10: "sandy clay",
    11: "silty clay",
    12: "clay",
}
_FRACTIONS = ("sand", "silt", "clay")


def fraction_positions(parts: Sequence[str]) -> list[int]:
    """Where sand, silt and clay are among the parts, which only their names can tell."""
    matches = [
        [i for i, part in enumerate(parts) if fraction in part.lower()] for fraction in _FRACTIONS
    ]
    if len(parts) != len(_FRACTIONS) or sorted(matches) != [[0], [1], [2]]:
        raise InputError(
            option("texture") + ' needs three parts, with "sand", "silt" and "clay" in their '
            f"names, and not {quoted(parts)}. Rename the columns, or leave it out."
        )
    return [position for [position] in matches]


def usda_codes(sand: Array, silt: Array, clay: Array) -> Array:
    """The code of each place's class, from percentages that add up to 100."""
    # The first rule that holds decides, so each leaves out what the earlier ones have taken.
    rules = {
        "sand": silt + 1.5 * clay < 15,
        "loamy sand": silt + 2 * clay < 30,
        "sandy clay": (clay >= 35) & (sand > 45),
        "silty clay": (clay >= 40) & (silt >= 40),
        "clay": clay >= 40,
        "sandy clay loam": (clay >= 20) & (silt < 28) & (sand > 45),
        "clay loam": (clay >= 27) & (sand > 20),
        "silty clay loam": clay >= 27,
        "silt": (silt >= 80) & (clay < 12),
        "silt loam": silt >= 50,
        "loam": (clay >= 7) & (sand <= 52),
        "sandy loam": clay < 20,
    }
    code_by_name = {name: code for code, name in USDA_CLASSES.items()}
    return np.select(list(rules.values()), [code_by_name[name] for name in rules], np.nan)
