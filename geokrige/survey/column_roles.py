"""What a column's name says of its role in a table of results, and which labels are alike.

A name has a role and a subject. "As_qual" has the role "qualifier" and the subject ("as",), which
it shares with the column that it belongs to, such as "As (mg/kg)". The patterns here match a name's
`words`, joined by single spaces.
"""

import re
import unicodedata
from functools import lru_cache
from typing import Literal, NamedTuple, TypeAlias

Role: TypeAlias = Literal[
    "limit unit", "unit", "limit", "qualifier", "detected", "undetected", "censored",
    "analyte", "date", "depth", "height", "result",
]  # fmt: skip

#: What the cells of a column of flags say, in lower case.
YES = r"y|yes|t|true|1(?:\.0)?"
NO = r"n|no|f|false|0(?:\.0)?"

_LIMIT_WORDS = (
    r"(?:detection|detect|det|reporting|report|quantitation|quantification)(?: quantitation)? "
    r"(?:limits?|lim|level)|limit of (?:detection|reporting|quanti\w+)|[mir]?dl|m?rl|lod|l?loq|pql"
    r"|eql|lor|lld|nachweisgrenze|bestimmungsgrenze"
)
_UNIT_WORDS = "units?|uom|einheit|unite|unidade?|eenheid"
#: Columns that describe another. These words stand with its name, as in "As_qual", or alone. The
#: first role that matches is taken. A "qualifier" holds a laboratory's codes, such as "U" or "<".
#: "undetected" and "censored" hold yes for a non-detect, and "detected" holds no. Beside "censored"
#: the value need not be the limit, since a substitute may have taken its place already.
_COMPANION_PATTERNS: dict[Role, str] = {
    "limit unit": rf"(?:{_LIMIT_WORDS})(?: measure)* (?:{_UNIT_WORDS})",
    "unit": _UNIT_WORDS,
    "limit": _LIMIT_WORDS,
    "undetected": r"(?:non ?detects?|not detected|nd|bdl)(?: flag)?",
    "censored": r"cens?|censor(?:ed|ing)?",
    # The $ leaves "detection condition" to the next role.
    "detected": r"detect(?:ed)?(?: flag| yn)?|detection(?: flag)?$",
    "qualifier": (
        r"qualifiers?|qual|qlfr|q|flags?|remarks?|rmk|sign|operator|prefix|modifier|vorzeichen"
        r"|detection condition|lt|less than"
    ),
}
#: Columns that stand for themselves. These must match the whole name.
_WHOLE_NAME_PATTERNS: dict[Role, str] = {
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
#: Words that say nothing of a column's subject.
_FILLERS = re.compile(
    "lab|laboratory|results?|values?|val|va|cd|code|measure|data|final|text|interpreted|validator"
    "|validation|review|method|sample|lower|practical|is|conc|concentration|numeric|of"
    "|qa|qc|report(?:ed|ing)?|pp[mbt]|pct|[mµμun]g(?:l|kg)?|kg"
)
#: The abbreviated headings of AGS4 files and of the USGS, in the words that the patterns know.
_SPELLED_OUT = {
    "(?:ERES|ELRG|GCHM)_(?:CODE|NAME)|MOND_TYPE": "analyte",
    "(?:ERES|ELRG|GCHM)_(?:RVAL|RESL|RTXT)|MOND_RDNG": "result",
    "(?:ERES|ELRG)_RUNI|(?:GCHM|MOND)_UNIT": "unit",
    "(?:ERES|ELRG)_[IL]QLF": "qualifier",
    "(?:ERES|ELRG)_DETF": "detect flag",
    "(?:ERES|ELRG)_(?:[RM]DLM|QLM)|GCHM_DLM|MOND_LIM|rpt_lev_va": "detection limit",
    "(?:ERES|ELRG)_DUNI": "detection limit unit",
    "(?:SAMP|SPEC|ISPT|GEOL|IVAN|SCPT|DPRB|CORE)_(?:TOP|BASE|DPTH)": "depth",
    "(?:SAMP|MOND)_DTIM|(?:sample|lev)_dt": "date",
    r"r(\d{5})": r"p\1 remark",
}
_PRECIPITATION = re.compile(
    r"\brain|precip|\b(?:prcp|pcpn?|prec|rr+|snwd)\b|snow|lluvia|chuva|pluie|pioggia|niederschlag"
    r"|\bregen\b|neerslag|nieve|neige|schnee|\bopad|осадки|降水|降雨|雨量"
)


class _ParsedName(NamedTuple):
    role: Role | None
    subject: tuple[str, ...]


def strip_accents(text: str) -> str:
    """Spell "März" as "Marz"."""
    return re.sub(r"[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text))


def words(name: str) -> list[str]:
    """Split a name into lower-case words without accents, leaving out what is in brackets."""
    without_brackets = re.sub(r"[(\[].*?[)\]]", " ", name)
    camel_split = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", strip_accents(without_brackets))
    return re.findall(r"[^\W\d_]+|\d+", camel_split.lower())


def fold_label(label: str) -> str:
    """Spell a label in one way, whatever its case, its spacing and any final full stop."""
    label = " ".join(unicodedata.normalize("NFKC", label).split())
    label = label.rstrip(".") or label
    # Only their case tells cobalt from carbon monoxide, and "No" from nitric oxide.
    return label if label in ("Co", "CO", "No", "NO") else label.casefold()


def flag_name(value: str) -> str:
    """The name of the boolean column that marks another's non-detects."""
    return f"{value}_censored"


def is_precipitation(name: str) -> bool:
    """Whether a column is named for rain or snow."""
    return _PRECIPITATION.search(" ".join(words(name))) is not None


def role_of(name: str) -> Role | None:
    """The role that a column of this name may have. Its cells must bear that out."""
    return _parse(name).role


def subject_of(name: str) -> tuple[str, ...]:
    """The words that "As_qual", "As (mg/kg)" and "As_ppm" share. "Qualifier" has none."""
    return _parse(name).subject


@lru_cache(maxsize=4096)
def _parse(name: str) -> _ParsedName:
    for heading, in_words in _SPELLED_OUT.items():
        if match := re.fullmatch(heading, name):
            return _parse(match.expand(in_words))
    title = " ".join(words(name))
    # "Nd" is neodymium, and "ND" is "not detected". So a leading "Nd" is no part of a role.
    start = len("nd") if re.match(r"Nd(?![a-z])", name) else 0
    for role, pattern in _COMPANION_PATTERNS.items():
        remainder, match_count = re.subn(rf"\b(?:{pattern})\b", "", title[start:], count=1)
        if match_count:
            return _ParsedName(role, _subject(title[:start] + remainder, name))
    for role, pattern in _WHOLE_NAME_PATTERNS.items():
        if re.fullmatch(pattern, title):
            return _ParsedName(role, _subject(title, name))
    return _ParsedName(None, _subject(title, name))


def _subject(title: str, name: str) -> tuple[str, ...]:
    """The words of `title`, which is all or part of the column's `name`, less the fillers."""
    title_words = re.sub(r"\b([mµμun]g) l\b", r"\1", title).split()  # "mg l" is one unit
    if not title_words:
        return ()
    subject = [word for word in title_words if not _FILLERS.fullmatch(word)]
    # At the start of a name "Cd" and "Mg" are elements, but later in it a code and a unit.
    first_word = title_words[0]
    if first_word in ("cd", "mg") and words(name)[0] == first_word:
        subject.insert(0, first_word)
    return tuple(subject)
