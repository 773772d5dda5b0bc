"""Users' text in figures: never read as mathematics, and in a font that has its characters."""

import textwrap
from functools import lru_cache
from pathlib import Path

from matplotlib import font_manager
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text


def write(label: Text, text: str, width: int = 46) -> None:
    """Set a title or a label, in lines of about a width."""
    label.set(text=textwrap.fill(text, width), parse_math=False)
    own = font_manager.get_font(font_manager.findfont(label.get_fontproperties()))
    lacking = frozenset(c for c in text if c.isprintable() and not own.get_char_index(ord(c)))
    if lacking and (family := _family_with(lacking)):
        label.set_fontfamily([*label.get_fontfamily(), family])


@lru_cache(maxsize=64)
def _family_with(characters: frozenset[str]) -> str | None:
    """An installed font, plain and without serifs if possible. Matplotlib's own list may be old."""

    def fancy(path: str) -> tuple[int, str]:
        name = Path(path).stem.lower()
        return sum(word in name for word in ("serif", "bold", "italic", "light", "mono")), name

    for path in sorted(font_manager.findSystemFonts(), key=fancy):
        try:
            font = FT2Font(path)
            has_all = all(font.get_char_index(ord(c)) for c in characters)
            if has_all and "LastResort" not in font.postscript_name:  # which has only boxes
                font_manager.fontManager.addfont(path)
                return font.family_name
        except (OSError, RuntimeError):
            continue
    return None
