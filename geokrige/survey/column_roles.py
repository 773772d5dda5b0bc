"""What a column's name says of its part in a table of results, and which labels are alike."""

import re
import unicodedata
from functools import lru_cache
from typing import Literal, TypeAlias

Role: TypeAlias = Literal[
    "limit unit", "unit", "limit", "qualifier", "detected", "undetected", "censored",
    "analyte", "date", "depth", "height", "result",
]  # fmt: skip

_LIMIT = (
    r"(?:detection|detect|det|reporting|report|quantitation|quantification)(?: quantitation)? "
    r"(?:limits?|lim|level)|limit of (?:detection|reporting|quanti\w+)|[mir]?dl|m?rl|lod|l?loq|pql"
    r"|eql|lor|lld|nachweisgrenze|bestimmungsgrenze"
)
_UNIT = "units?|uom|einheit|unite|unidade?|eenheid"
#: These stand with the name of the column that they belong to, as in "As_qual", or alone.
_COMPANIONS: dict[Role, str] = {
    "limit unit": rf"(?:{_LIMIT})(?: measure)* (?:{_UNIT})",
    "unit": _UNIT,
    "limit": _LIMIT,
    "undetected": r"(?:non ?detects?|not detected|nd|bdl)(?: flag)?",
    "censored": r"cens?|censor(?:ed|ing)?",
    "detected": r"detect(?:ed)?(?: flag| yn)?|detection(?: flag)?$",
    "qualifier": (
        r"qualifiers?|qual|qlfr|q|flags?|remarks?|rmk|sign|operator|prefix|modifier|vorzeichen"
        r"|detection condition|lt|less than"
    ),
}
_OTHERS: dict[Role, str] = {
    "analyte": (
        r"(?:analyte|analyt|parameter|param|parm|parametre|parametro|determinand|determinant"
        r"|characteristic|chemical|constituent|compound|substance|element|pollutant|contaminant"
        r"|variable|metal|stoff?)(?: (?:name|code|cd|id|label|desc\w*))*|cas(?: (?:rn|no|number))?"
    ),
    "date": (
        r"(?:.* )?(?:date|datetime|timestamp|datum|fecha)(?: .*)?|(?:sampl\w+ )?(?:time|year|month"
        r"|season|campaign|round|sampled)"
    ),
    "depth": (
        r"(?:.* )?(?:depth|tiefe|profondeur|profundidad|horizon)(?: .*)?|(?:top|bottom|from|to"
        r"|upper|lower|layer|interval)(?: (?:c?m|ft))?"
    ),
    "height": r"(?:.* )?(?:elevation|elev|altitude|alt)(?: .*)?",
    "result": (
        r"(?:(?:final|reported|report|lab|measured) )?(?:results?|values?|conc|concentration|amount"
        r"|measurement|wert|messwert|valeur|resultat|valor|waarde)"
        r"(?: (?:measure|value|va|numeric|num|pp[mbt]|[mµμun]g ?(?:l|kg)))*"
    ),
}
_FILLERS = re.compile(
    "lab|laboratory|results?|values?|val|va|cd|code|measure|data|final|text|interpreted|validator"
    "|validation|review|method|sample|lower|practical|is|conc|concentration|numeric|of"
    "|qa|qc|report(?:ed|ing)?|pp[mbt]|pct|[mµμun]g(?:l|kg)?|kg"
)


def words(name: str) -> list[str]:
    """Split a name into lower-case words without accents, leaving out what is in brackets."""
    bare = re.sub(r"[(\[].*?[)\]]", " ", name)
    bare = re.sub(r"[\u0300-\u036f]", "", unicodedata.normalize("NFKD", bare))
    return re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", bare).lower())


def folded(label: str) -> str:
    """Spell a label in one way, however it was typed. Only "Co" and "CO" keep their case."""
    label = " ".join(unicodedata.normalize("NFKC", label).split())
    label = label.rstrip(".") or label
    return label if label in ("Co", "CO", "No", "NO") else label.casefold()


def flag_name(value: str) -> str:
    """The name of the boolean column that marks another's non-detects."""
    return f"{value}_censored"


def role_of(name: str) -> Role | None:
    """Return the part that a column of this name may play. Its cells must bear that out."""
    return _parse(name)[0]


def subject_of(name: str) -> tuple[str, ...]:
    """Return the words that "As_qual", "As (mg/kg)" and "As_ppm" share. "Qualifier" has none."""
    return _parse(name)[1]


@lru_cache(maxsize=4096)
def _parse(name: str) -> tuple[Role | None, tuple[str, ...]]:
    title = " ".join(words(name))
    for role, pattern in _COMPANIONS.items():
        rest, found = re.subn(rf"\b(?:{pattern})\b", "", title, count=1)
        if found and not re.match(r"Nd(?![a-z])", name):  # neodymium
            return role, _subject(rest, name)
    other = next((role for role, pattern in _OTHERS.items() if re.fullmatch(pattern, title)), None)
    return other, _subject(title, name)


def _subject(title: str, name: str) -> tuple[str, ...]:
    """At the start of a name "Cd" and "Mg" are elements, but later in it a code and a unit."""
    parts = re.sub(r"\b([mµμun]g) l\b", r"\1", title).split()
    element = bool(parts) and parts[0] in ("cd", "mg") and words(name)[0] == parts[0]
    return tuple(
        word for i, word in enumerate(parts) if (element and not i) or not _FILLERS.fullmatch(word)
    )
