"""The names and colours of classes as GDAL's raster attribute tables, in an .aux.xml file.

A band's plain list of category names is indexed by the code, so it could not hold negative or large
ones. A table has a row for each class.
"""

from collections.abc import Mapping
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

from geokrige.io.color_scales import NamedScale

_INTEGER = 0
_TEXT = 2
#: Each column's name, with its GDALRATFieldType and its GDALRATFieldUsage.
_COLUMNS = (
    ("Value", _INTEGER, 5),
    ("Class", _TEXT, 2),
    ("Red", _INTEGER, 6),
    ("Green", _INTEGER, 7),
    ("Blue", _INTEGER, 8),
)


def aux_xml(scales: Mapping[int, NamedScale]) -> bytes:
    """The file for bands with these scales, which are given by the bands' numbers from 1."""
    root = Element("PAMDataset")
    for number, scale in scales.items():
        band = SubElement(root, "PAMRasterBand", band=str(number))
        table = SubElement(band, "GDALRasterAttributeTable", tableType="thematic")
        for index, column in enumerate(_COLUMNS):
            definition = SubElement(table, "FieldDefn", index=str(index))
            for tag, entry in zip(("Name", "Type", "Usage"), column, strict=True):
                SubElement(definition, tag).text = str(entry)
        for index, (code, color) in enumerate(zip(scale.stops, scale.colors, strict=True)):
            row = SubElement(table, "Row", index=str(index))
            for cell in (code, scale.text(code), *bytes.fromhex(color[1:])):
                SubElement(row, "F").text = str(cell)
    ElementTree.indent(root)
    return ElementTree.tostring(root, encoding="utf-8")
