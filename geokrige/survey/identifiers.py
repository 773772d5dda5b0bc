"""The column that names the samples."""

import re

import pandas as pd

from geokrige.survey.column_roles import words

_THING = (
    "sample|samp|site|station|well|borehole|bore|hole|point|plot|location|loc|probe|muestra"
    "|amostra|echantillon|monster|messstelle|样品|样点|試料|地点"
)
_LABEL = "id|ident|identifier|code|name|no|nr|num|number|ref|label|编号|番号"
#: The likeliest names first. FID and OBJECTID are only row numbers.
_NAMES = [
    rf"(?:\w+ )?(?:{_THING})(?: \w+)? ?(?:{_LABEL})|(?:{_LABEL}) (?:{_THING})",
    _THING,
    "id|name|code|编号",
]


def column(points: pd.DataFrame) -> str | None:
    """A column with a name such as "Sample ID", whose cells are all filled and mostly differ."""
    titles = {
        n: " ".join(words(n))
        for n in points.columns.drop_duplicates(keep=False)
        if isinstance(n, str)
    }
    for pattern in _NAMES:
        for name in (name for name, title in titles.items() if re.fullmatch(pattern, title)):
            cells = points[name]
            whole = cells.dtype.kind in "iuO" or (
                cells.dtype.kind == "f" and (cells % 1 == 0).all()
            )
            if whole and cells.notna().all() and cells.astype(str).nunique() > 0.8 * len(cells):
                return name
    return None


def of(points: pd.DataFrame) -> pd.Index:
    """What to call each row: its ID, under the column's name; or else its label in the index."""
    if (name := column(points)) is None:
        return points.index
    cells = points[name]
    return pd.Index(cells.astype("int64") if cells.dtype.kind == "f" else cells, name=name)
