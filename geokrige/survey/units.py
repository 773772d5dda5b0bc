"""The units of concentration and length that surveys mix, and the factors between them."""

import re

_GRAMS = {"kg": 1e3, "g": 1.0, "mg": 1e-3, "ug": 1e-6, "mcg": 1e-6, "ng": 1e-9, "pg": 1e-12}
_PER_MASS = {"t": 1e6, "kg": 1e3, "100g": 100.0, "g": 1.0}
_PER_VOLUME = {"m3": 1e3, "l": 1.0, "dm3": 1.0, "dl": 0.1, "ml": 1e-3}
_PREFIXES = {"": 1.0, "d": 0.1, "m": 1e-3, "u": 1e-6, "n": 1e-9}
_LENGTHS = {
    1e3: "km kilometre kilometres kilometer kilometers",
    1.0: "m metre metres meter meters",
    0.01: "cm",
    1e-3: "mm",
    0.3048: "ft feet foot intft ftintl",
    1200 / 3937: "usft ftus usfeet usfoot ussurveyfeet ussurveyfoot sft",
    1609.344: "mi miles",
}
#: Each unit's kind, and its size among those of that kind.
_UNITS: dict[str, tuple[str, float]] = {
    **{f"{a}/{b}": ("fraction", _GRAMS[a] / _PER_MASS[b]) for a in _GRAMS for b in _PER_MASS},
    **{f"{a}/{b}": ("in volume", _GRAMS[a] / _PER_VOLUME[b]) for a in _GRAMS for b in _PER_VOLUME},
    **{
        u: ("fraction", size)
        for u, size in {"%": 1e-2, "wt%": 1e-2, "pct": 1e-2, "ppm": 1e-6, "ppb": 1e-9}.items()
    },
    **{f"{p}mol/l": ("molar", size) for p, size in _PREFIXES.items()},
    **{
        f"{p}s/{per}": ("conductivity", size / length)
        for p, size in _PREFIXES.items()
        for per, length in [("m", 1.0), ("cm", 0.01)]
    },
    **{name: ("length", size) for size, names in _LENGTHS.items() for name in names.split()},
}


def spelling(unit: str) -> str:
    """Spell "µg/L", "ug / l" and "µg L-1" alike."""
    unit = unit.strip().lower().translate(str.maketrans("µμ³⁻¹", "uu3-1"))
    unit = re.sub(r"[ .·](\w+?)\^?-1$", r"/\1", unit).replace(" per ", "/")
    return re.sub(r"[ ^_.-]", "", unit)


def is_known(unit: str) -> bool:
    """Whether the text is one of these units, with or without a remark such as "dry"."""
    return _split(unit)[0] in _UNITS


def factor(unit: str, target: str) -> float | None:
    """Return what a value in `unit` is multiplied by to be in `target`, if it can be."""
    (one, basis), (other, target_basis) = _split(unit), _split(target)
    if basis != target_basis:  # "as N" is not "as NO3", nor "dry" "wet"
        return None
    if one == other:
        return 1.0
    if one in _UNITS and other in _UNITS and _UNITS[one][0] == _UNITS[other][0]:
        return float(f"{_UNITS[one][1] / _UNITS[other][1]:.15g}")
    return None


def is_concentration(unit: str) -> bool:
    """Whether the unit is of an amount that cannot be negative."""
    return _UNITS.get(_split(unit)[0], ("",))[0] in ("fraction", "in volume", "molar")


def unit_ending(name: str) -> str:
    """Return the unit at the end of a name such as "As_ppm", "Zn_mg_kg" or "X (US ft)", or ""."""
    bracketed = re.search(r"[(\[]([^()\[\]]+)[)\]]$", name)
    parts = re.split(r"[_ ,/]+", name)[1:]
    endings = (
        [bracketed[1]]
        if bracketed
        else ["/".join(parts[-2:]), " ".join(parts[-2:]), "".join(parts[-1:])]
    )
    return next((ending for ending in endings if spelling(ending) in _UNITS), "")


def without(text: str, unit: object) -> str:
    """A text that names a column, as in "Mean Zn (ppm)", for where the unit is said apart."""
    return re.sub(rf"(?<=\S) *[(\[] *{re.escape(str(unit))} *[)\]]", "", text)


def _split(unit: str) -> tuple[str, str]:
    """Split a unit from what it is measured as or on."""
    first, *basis = re.split(r"(?i)[ (,-]+(?=as |dry|wet|dw\b|ww\b|ds\b)", unit.strip(), maxsplit=1)
    return spelling(first), spelling("".join(basis).rstrip(")"))
