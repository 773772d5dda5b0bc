"""The options of the steps around a method: reading, fitting, mapping and validating.

Each table has the keywords of one Python function, with their defaults, and a test holds the two
together. An entry reads ``name: Option(value_type, label, help)``. The order of a table is that of
the commands' help.
"""

from geokrige.options import value_types as types
from geokrige.options.declaration import Option

#: Of `read_points`. Their order is part of the fingerprint of a co-kriged map in a batch.
READING = {
    "x": Option(types.VerbatimText("COLUMN"), "X field", "The easting or longitude."),
    "y": Option(types.VerbatimText("COLUMN"), "Y field", "The northing or latitude."),
    "crs": Option(
        types.VerbatimText("CRS"), "CRS", "The CRS that the coordinates are in, such as EPSG:4326."
    ),
    "layer": Option(types.VerbatimText("NAME"), "Layer", "The layer or sheet to read."),
    "nodata": Option(
        types.TextList("CODE"),
        "Codes for missing values (such as: -9999)",
        "A code for missing values.",
    ),
    "below_detection": Option(
        types.Choice(words=("half", "limit", "missing", "flag")),
        "What non-detects become",
        'What "< 0.5" becomes. By default, the method auto models it (flag), and others take half '
        "the limit.",
    ),
    "decimal": Option(
        types.Choice(words=(".", ",")),
        "Decimal mark in text fields",
        "The decimal mark, if it is ambiguous.",
    ),
    "encoding": Option(
        types.VerbatimText("NAME"), "Encoding", "The file's code page, such as cp1250."
    ),
    "where": Option(
        types.TextList("CONDITION"),
        "Conditions on the rows (one a line)",
        'The rows to read, such as "Analyte = Arsenic" or "Depth <= 0.3".',
    ),
}

#: Of `Method.fit`. They travel as one `GeometryOptions`.
GEOMETRY = {
    "working_crs": Option(
        types.VerbatimText("CRS"),
        "CRS of the map and its distances",
        "The projected CRS to measure distances in, or sphere.",
    ),
    "z": Option(
        types.TextList("COLUMN"),
        "Depth field (or the top and the bottom)",
        "Depths or heights, or geometry. Give it twice for the top and the bottom.",
    ),
    "time": Option(
        types.TextList("COLUMN"),
        "Date field",
        "Dates. COLUMN#dmy or COLUMN#mdy says whether the day or the month is first.",
    ),
    "within": Option(
        types.VerbatimText("PATH"),
        "Keep within (such as a lake)",
        "Polygons, such as a lake, that the field is confined to.",
    ),
    "barriers": Option(
        types.VerbatimText("PATH"),
        "Barriers (such as faults)",
        "Lines or polygons, such as faults, that stop the field.",
    ),
}

#: Of `Model.predict_grid`.
GRID = {
    "resolution": Option(
        types.Number(above=0), "Cell size", "The cell size, in the working CRS's units."
    ),
    "bounds": Option(types.BoundingBox("W S E N"), "Extent", "The extent, in the working CRS."),
    "like": Option(
        types.VerbatimText("RASTER"), "Or copy the grid of this raster", "Copy this raster's grid."
    ),
    "mask": Option(
        types.VerbatimText("PATH"),
        "Mask",
        "Polygons, a raster, hull, near, or a distance from the samples.",
    ),
    "levels": Option(
        types.TextList("A,B"),
        "Depths or dates to map",
        "Depths or dates to map, with commas between, or all.",
        flags=("--levels", "--level"),
    ),
    "block": Option(
        types.Number("SIDE", above=0, or_word="cell"),
        "Side of the squares to average over",
        "Map means over squares of this side, or over each cell.",
    ),
    "thresholds": Option(
        types.NumberList("T"),
        "Thresholds (such as: 10 50)",
        "A level whose exceedance is wanted.",
        default=(),
        flags=("--threshold",),
    ),
    "interval": Option(
        types.Number(above=0, below=1),
        "Probability of the interval",
        "The probability between lower and upper.",
        default=0.95,
    ),
    "extrapolation": Option(
        types.Switch(),
        "Mark places outside the samples' hull",
        "Add a layer that marks places outside the samples' hull.",
        default=False,
    ),
    "chunks": Option(types.TomlValue(), "Tile size", "A tile's side in cells, or auto.", flags=()),
}

#: Of `Model.cross_validate`, which also takes the grid's thresholds and interval.
VALIDATION = {
    "folds": Option(
        types.TomlValue("K"),
        "Folds (0 leaves out one point at a time)",
        "loo, a number of folds, or map for samples along tracks or in clusters.",
        default="loo",
    ),
    "block_size": Option(
        types.Number(above=0),
        "Side of the squares to hold out",
        "Hold out whole squares of this side.",
    ),
    "by": Option(
        types.Choice(words=("location", "sample")),
        "With depth or time, hold out by",
        "With depths or dates, hold out whole profiles and stations, or single samples.",
        default="location",
    ),
    "refit": Option(
        types.Switch(),
        "Fit the variogram again for each fold",
        "Fit the variogram again for each fold.",
        default=False,
    ),
    "seed": Option(types.WholeNumber(), "Random seed", "Fixes the folds.", default=0),
}

#: Of `Model.zonal_stats`, which also takes the grid's thresholds and interval.
ZONAL = {
    "per_area": Option(
        types.Number("AREA", above=0),
        "Area that the value is an amount for (such as: 10000 for a hectare)",
        "Add each polygon's total. This is the area that the value is an amount for, in the "
        "working CRS's units: 10000 for tonnes per hectare, in metres.",
    ),
}

#: Of `styled`.
STYLE = {
    "label": Option(
        types.VerbatimText("TEXT"), "Name of the quantity", "What titles and legends call it."
    ),
    "unit": Option(
        types.VerbatimText("TEXT"),
        "Unit of the values",
        "The unit that legends give. Values are not converted.",
    ),
    "breaks": Option(
        types.NumbersWithCommas("A,B"),
        "Class breaks (such as: 10,50,200)",
        "The values at which the colour changes, with commas between.",
        flags=("--class-breaks",),
    ),
    "colors": Option(
        types.VerbatimText("NAME"),
        "Colours (such as: Reds)",
        "A Matplotlib colour map, such as Reds, or colours with commas between.",
    ),
}

#: Of `report`.
REPORT = {
    "districts": Option(
        types.VerbatimText("PATH"),
        "Districts for the report",
        "Polygons that the report outlines, and sums up in a table.",
    ),
    "weights": Option(
        types.VerbatimText("RASTER"),
        "Amount in each cell (such as people)",
        "The amount in each cell, such as people. The report gives how much is above each limit.",
    ),
}
