"""Reading surveys as people save them.

Text tables (`delimited`) and workbooks (`workbook`) become a `Sheet` of text cells. `layout`
finds the table on it, `numbers` gives each column its type, and `coordinates` makes the points.
GIS formats (`vector`) join at the last two steps.
"""

from geokrige.io.read.points import read_points
from geokrige.io.read.source import read_text

__all__ = ["read_points", "read_text"]
