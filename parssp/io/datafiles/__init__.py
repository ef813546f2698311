"""Users' data files. Each reader says what a file holds, and leaves large arrays on disk."""

import re
from contextlib import ExitStack
from pathlib import Path

from parssp.errors import InputError
from parssp.io.datafiles import arrays, esri, labelled, text_table
from parssp.io.datafiles.contents import Contents, Wanted, reading, require_room
from parssp.io.hdf5 import check_readable
from parssp.io.text import unicode_text

_BINARY = (".h5", ".hdf5", ".hdf", ".nc", ".nc4", ".cdf", ".npy", ".npz", ".mat")
_TEXT = (".csv", ".tsv", ".txt", ".dat", ".xyz", ".asc", ".grd")
_CONVERT = "convert it with `gdal_translate -of netCDF OLD new.nc`"
_BY_SUFFIX = {
    (".xls", ".xlsx", ".ods"): "a workbook; save its sheet as CSV",
    (".gz", ".bz2", ".xz", ".zip"): "compressed; unpack it",
    (".tif", ".tiff"): f"a GeoTIFF; {_CONVERT}",
    (".hgt", ".bil", ".flt", ".img", ".adf", ".dem", ".dt0", ".dt1", ".dt2", ".bag", ".vrt",
     ".gpkg", ".grib", ".grib2", ".grb"): f"a raster in a format that is not read; {_CONVERT}",
    (".las", ".laz", ".shp"): "scattered points or shapes; put them on a lattice, and save NetCDF",
}  # fmt: skip
_BY_START = {
    rb"CDF\x05": "64-bit-data NetCDF; convert it with `nccopy -k nc4`",
    rb"DSAA\s|DSBB|DSRB": f"a Surfer grid; {_CONVERT}",
    rb"II[*+]\0|MM\0[*+]": f"a GeoTIFF; {_CONVERT}",
    rb"\x1f\x8b": "compressed; unpack it",
    # The rows of these two run from north to south, and would pass for a table under a title.
    rb"(?i)\s*north:.*\s+south:": f"a GRASS grid; {_CONVERT}",
    rb"(?i)\s*\d+\s+(ncols|mx)\s+\d+\s+(nrows|my)\s": "GeoClaw's topography; save it as NetCDF",
}
SUFFIXES = (*_BINARY, *_TEXT, *(suffix for suffixes in _BY_SUFFIX for suffix in suffixes))
"""Text that ends in one of these names a file. No expression can end so."""

_HDF5 = b"\x89HDF\r\n\x1a\n"
_USER_BLOCKS = (0, 512, 1024, 2048, 4096)
_MEMORY_PER_TEXT_BYTE = 10


def open_data(path: Path, wanted: Wanted, files: ExitStack) -> Contents:
    """What a file holds, judged by its first bytes. It stays open until `files` is closed."""
    check_readable(path)
    with reading(path):
        with path.open("rb") as file:
            head = file.read(_USER_BLOCKS[-1] + len(_HDF5))
        suffix, size = path.suffix.lower(), path.stat().st_size
        other = next((what for suffixes, what in _BY_SUFFIX.items() if suffix in suffixes), None)
        if any(head.startswith(_HDF5, offset) for offset in _USER_BLOCKS):
            return arrays.hdf5(path, wanted, files)
        if head[:4] in (b"CDF\1", b"CDF\2"):
            return labelled.netcdf(path, "scipy", wanted, files)
        if head.startswith(b"\x93NUMPY"):
            return arrays.npy(path, wanted)
        if head.startswith(b"PK") and (not other or b".npy" in head):
            return arrays.npz(path, wanted, files)
        if head.startswith(b"MATLAB") or suffix == ".mat":
            return arrays.matlab(path, wanted)
        known = next((what for start, what in _BY_START.items() if re.match(start, head)), None)
        if suffix == ".grd" and b"\0\0\0\0" in head and not known:
            known = "a binary grid; if it is GMT's, convert it with `gmt grdconvert OLD new.nc`"
        if known or (other and not esri.is_grid(head.decode("latin-1"))):
            raise InputError(f"{path} is {known or other}")
        if suffix in _BINARY:
            raise InputError(f"{path} ({size} bytes) does not begin as a {suffix} file does")
        require_room(path, _MEMORY_PER_TEXT_BYTE * size)
        text = unicode_text(path.read_bytes())
        return (esri.read_grid if esri.is_grid(text) else text_table.read_table)(text, path, wanted)
