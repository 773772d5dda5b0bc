"""Titles and labels that may hold users' text."""

import textwrap

from matplotlib.text import Text

from geokrige.io import fonts


def set_text(label: Text, text: str, width: int = 46) -> None:
    """Set a title or a label, in lines of up to `width` characters."""
    fonts.set_literal(label, textwrap.fill(text, width))
