"""Telling, without following any link, whether a raster lies wholly on this computer.

A saved model names its covariates' files, and may come from someone else. Such a name may be an
address, or a small file that stands for one, and GDAL would fetch either. So a name must pass
`is_local`, which reads only its text, and then `holds_its_pixels`, which looks at the file. Both
accept only what is known to be harmless.
"""

import os
import re
import warnings
from pathlib import Path
from xml.etree import ElementTree

import rasterio
from rasterio.errors import RasterioError

from geokrige.geo import dataset_names
from geokrige.geo.raster import netcdf_copies

# Formats that hold their own pixels, and never name another dataset
_SELF_CONTAINED_DRIVERS = (
    *("GTiff", "HFA", "AAIGrid", "AIG", "netCDF", "HDF5", "HDF5Image", "GPKG", "GRIB"),
    *("GSAG", "GSBG", "GS7BG", "JP2OpenJPEG", "PNG", "JPEG", "PCRaster"),
)
# These have no signature, so that their "pixels" could be another format's text.
_RAW_DRIVERS = ("EHdr", "ENVI", "SAGA", "RST", "SRTMHGT")
# What may stand before a path: a driver that selects a variable, and an archive's prefix.
_ALLOWED_PREFIX = re.compile(r'((NETCDF|HDF5|GPKG):"?)?(/vsi(zip|tar|gzip)/)?', re.IGNORECASE)
# The start of a network share, one of GDAL's virtual file systems, or a Windows device path.
_NOT_A_PLAIN_PATH = re.compile(r"[/\\]{2}|[/\\](vsi|\?\?)", re.IGNORECASE)

# GDAL knows a format by the start of a file. This many bytes of it are searched for text.
_HEAD_BYTES = 4096
_WORD = re.compile(rb"[A-Za-z_]{8}")  # a run of letters, which suggests text and not pixels
_XML_OR_JSON = re.compile(rb'<[A-Za-z]{3}|\{\s*"')

# Warped rasters and pixel functions name datasets, or code, in other ways than a plain mosaic.
_NOT_A_PLAIN_MOSAIC = re.compile(
    r"subclass|sourcefilename\s*=|xmlns|<!|<OpenOptions", re.IGNORECASE
)
# These bound the work that a VRT file can cause, also if it names itself.
_MOST_VRT_BYTES = 2**24
_MOST_NESTED_VRTS = 2


def is_local(before: str, path: str, after: str) -> bool:
    """Whether the parts of a name are those of a file on this computer. Nothing is opened."""
    is_remote = _NOT_A_PLAIN_PATH.match(path) or dataset_names.is_remote_or_in_memory(
        before + path + after
    )
    has_xml = "<" in path + after  # GDAL takes a dataset's XML in place of its name
    return bool(_ALLOWED_PREFIX.fullmatch(before)) and not is_remote and not has_xml


def holds_its_pixels(name: str, depth: int = 0) -> bool:
    """Whether a local raster is in a self-contained format, or is a plain mosaic of such.

    `depth` is the number of mosaics that it lies within.
    """
    if name.lower().endswith(".vrt") and os.path.isfile(name):
        is_harmless = depth < _MOST_NESTED_VRTS and _is_plain_mosaic(Path(name), depth)
    else:
        is_harmless = _opens_harmlessly(name)
    if not is_harmless:
        return False
    parts = dataset_names.split(name)
    return parts is not None and all(map(_opens_harmlessly, _side_files(name, parts)))


def _side_files(name: str, parts: dataset_names.DatasetName) -> list[str]:
    """The mask and overviews next to a raster, which GDAL would open with any driver."""
    if parts.before in ("/vsizip/", "/vsitar/"):
        folder = parts.before + parts.file.as_posix()
        file_name = Path(name).name.lower()
    else:
        folder = str(parts.file.parent)
        file_name = parts.file.name.lower()
    side_names = (f"{file_name}.msk", f"{file_name}.ovr")
    return [
        member
        for member in dataset_names.contents(folder)
        if Path(member).name.lower() in side_names
    ]


def _opens_harmlessly(name: str) -> bool:
    """Whether a harmless driver opens it, and no other would take it first."""
    parts = dataset_names.split(name)
    if parts is None or not parts.file.is_file() or dataset_names.contents(name):
        return False
    try:
        with (
            rasterio.Env(),
            warnings.catch_warnings(action="ignore"),
            rasterio.DatasetReader(
                netcdf_copies.usable_name(name), driver=[*_SELF_CONTAINED_DRIVERS, *_RAW_DRIVERS]
            ) as raster,
        ):
            driver = raster.driver
        if driver == "GTiff":  # its signature has a null byte, so no text can lead the file
            return True
        head = _read_head(name, parts)
    except (RasterioError, OSError):
        return False
    if driver in _RAW_DRIVERS and _WORD.search(head):
        return False
    leading_text, _null, _rest = head.partition(b"\0")
    return not _XML_OR_JSON.search(leading_text)


def _read_head(name: str, parts: dataset_names.DatasetName) -> bytes:
    if parts.before.startswith("/vsi"):
        return dataset_names.read_bytes(name)[:_HEAD_BYTES]
    with parts.file.open("rb") as stream:
        return stream.read(_HEAD_BYTES)


def _is_plain_mosaic(path: Path, depth: int) -> bool:
    """Whether a VRT file only puts together local files that hold their pixels."""
    if path.stat().st_size > _MOST_VRT_BYTES:
        return False
    text = path.read_text("utf-8", errors="replace")
    if _NOT_A_PLAIN_MOSAIC.search(text):
        return False
    try:
        root = ElementTree.fromstring(text)
    except ElementTree.ParseError:
        return False
    sources = (element for element in root.iter() if element.tag.lower() == "sourcefilename")
    if not all(_is_harmless_source(source, path.parent, depth) for source in sources):
        return False
    return root.tag == "VRTDataset" and not dataset_names.is_remote_or_in_memory(text)


def _is_harmless_source(source: ElementTree.Element, folder: Path, depth: int) -> bool:
    """Whether a mosaic in `folder` names a plain path here, of a file that holds its pixels."""
    name = source.text or ""
    _drive, after_drive = os.path.splitdrive(name)
    if not is_local("", name, "") or re.search(r"[<:]", after_drive):
        return False
    file = folder / name if source.get("relativeToVRT") == "1" else Path(name)
    return file.is_file() and holds_its_pixels(os.path.abspath(file), depth + 1)
