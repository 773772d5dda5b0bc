"""Reading surveys as people save them.

Text tables (`delimited`) and workbooks (`workbook`) become a `Sheet` of text cells. `sample_rows`
finds the table on it, `column_types` reads each column, and `coordinates` makes the points. GIS
formats (`gis`) join at the last two steps. `formats` chooses among them.
"""

from geokrige.io.read.files import read_text
from geokrige.io.read.points import read_points

__all__ = ["read_points", "read_text"]
