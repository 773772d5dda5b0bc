"""Users' text in figures: never read as mathematics, and in a font that has its characters."""

import re
from functools import lru_cache
from pathlib import Path

from matplotlib import font_manager
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

_DECORATIVE_STYLES = ("serif", "bold", "italic", "light", "mono")


def set_literal(label: Text, text: str) -> None:
    """Show this very text, but for any control characters, which no font has."""
    text = re.sub(r"[\x00-\x09\x0b-\x1f\x7f]", "", text)
    label.set(text=text, parse_math=False)
    font = font_manager.get_font(font_manager.findfont(label.get_fontproperties()))
    missing_characters = frozenset(
        character
        for character in text
        if character.isprintable() and not font.get_char_index(ord(character))
    )
    fallback_family = _family_with(missing_characters) if missing_characters else None
    if fallback_family:
        label.set_fontfamily([*label.get_fontfamily(), fallback_family])


@lru_cache(maxsize=64)
def _family_with(characters: frozenset[str]) -> str | None:
    """The family of the plainest installed font that has all these characters.

    The system's fonts are searched, since Matplotlib's cached list of them may be out of date.
    """
    for path in sorted(font_manager.findSystemFonts(), key=_plainest_first):
        try:
            font = FT2Font(path)
            has_all = all(font.get_char_index(ord(character)) for character in characters)
            if has_all and "LastResort" not in font.postscript_name:  # which has only boxes
                font_manager.fontManager.addfont(path)
                return font.family_name
        except (OSError, RuntimeError):
            continue
    return None


def _plainest_first(font_path: str) -> tuple[int, str]:
    name = Path(font_path).stem.lower()
    return sum(style in name for style in _DECORATIVE_STYLES), name
