"""The files that show a folder's snapshots to ParaView and VisIt as one time series.

They hold no values: they point at the VTKHDF group of each snapshot.
"""

import io
import json
import os
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import h5py
import numpy as np

from parssp.errors import InputError
from parssp.io import disk
from parssp.io.folder import LINKS, VTKHDF, XDMF, number_of, snapshot_path, snapshots
from parssp.io.reader import Snapshot
from parssp.io.vtkhdf import COORDINATES, GROUP, add_vtkhdf, is_image, thickness, xdmf_fields


@dataclass(frozen=True)
class _Listing:
    """A text file with an entry for each snapshot, which grows without being written again."""

    name: str
    opening: str
    entry: Callable[[Snapshot], str]
    """Gives the text for a snapshot, which ends with `ending`."""
    ending: str
    """The end of an entry, with `{}` for the snapshot's name."""
    separator: str
    closing: str

    def write(self, folder: Path, listed: list[Snapshot]) -> None:
        if listed:
            text = self.opening + self.separator.join(map(self.entry, listed)) + self.closing
            disk.write_atomically(folder / self.name, text.encode())
        else:
            disk.discard(folder / self.name)

    def append(self, folder: Path, newest: Snapshot) -> bool:
        """Add the entry if the file ends with the one before it, and say whether it was added."""
        before = snapshot_path(folder, number_of(newest.path) - 1)
        expected = (self.ending.format(before.name) + self.closing).encode()
        addition = (self.separator + self.entry(newest) + self.closing).encode()
        try:
            with (folder / self.name).open("r+b", buffering=0) as file:
                end = file.seek(-len(expected), os.SEEK_END) + len(expected)
                if file.read() != expected:
                    return False
                place = end - len(self.closing)
                try:
                    disk.write_at(file.fileno(), memoryview(addition), place)
                except OSError:
                    file.truncate(end)
                    disk.write_at(file.fileno(), memoryview(self.closing.encode()), place)
                    raise
        except OSError:
            return False
        return True


def write_series(folder: Path, newest: Path | None = None) -> None:
    """List the folder's readable snapshots. Not collective: call it on one rank.

    Given the `newest` snapshot, the series ends with it; if the series ended with the one before,
    only the new entry is written, at a cost that does not depend on their number.
    """
    folder = Path(folder)
    if newest is not None:
        last = Snapshot(newest)
        listings = (_XDMF, _VTKHDF) if is_image(last.grid) else (_XDMF,)
        if all(listing.append(folder, last) for listing in listings):
            return
    listed = []
    for path in snapshots(folder):
        if newest is None or number_of(path) <= number_of(newest):
            with suppress(InputError):
                listed.append(Snapshot(path))
    _write_links(folder / LINKS, [snapshot for snapshot in listed if not snapshot.has_vtkhdf])
    _XDMF.write(folder, listed)
    _VTKHDF.write(folder, listed if all(is_image(snapshot.grid) for snapshot in listed) else [])


def _write_links(links: Path, bare: list[Snapshot]) -> None:
    """A file with the VTKHDF group for each snapshot that has none, since those never change."""
    for path in snapshots(links):
        disk.discard(path)
    for snapshot in bare:
        image, name = io.BytesIO(), snapshot.path.name
        with h5py.File(image, "w") as file:
            layout = snapshot.grid, snapshot.dtypes, snapshot.vectors, snapshot.edge_datasets
            add_vtkhdf(file, f"../{name}", *layout)
        with disk.writing(links):
            links.mkdir(exist_ok=True)
        disk.write_atomically(links / name, image.getvalue())
    with suppress(OSError):
        links.rmdir()


def _shown_by(snapshot: Snapshot) -> str:
    """The file with the snapshot's VTKHDF group, from the snapshot's folder."""
    return snapshot.path.name if snapshot.has_vtkhdf else f"{LINKS}/{snapshot.path.name}"


def _series_entry(snapshot: Snapshot) -> str:
    return json.dumps({"time": snapshot.time, "name": _shown_by(snapshot)})


def _xdmf_entry(snapshot: Snapshot) -> str:
    """One time, in the forms on which ParaView's readers of XDMF 2 and 3 agree.

    They differ on functions, on coordinates in separate arrays of a curvilinear grid, and on a
    dataset whose rank is not the mesh's.
    """
    grid = snapshot.grid
    fields, cells = xdmf_fields(grid)
    nodes = tuple(count + 1 for count in cells)

    def data(parent: Element, name: str, shape: tuple[int, ...], size: int = 8) -> None:
        layout = {"Dimensions": _words(shape), "NumberType": "Float", "Precision": str(size)}
        item = SubElement(parent, "DataItem", layout, Format="HDF")
        item.text = f"{_shown_by(snapshot)}:/{GROUP}/{name}"

    entry = Element("Grid", Name="solution", GridType="Uniform")
    SubElement(entry, "Time", Value=repr(snapshot.time))
    mesh = f"{len(cells)}D{'SMesh' if grid.curvilinear else 'RectMesh'}"
    SubElement(entry, "Topology", TopologyType=mesh, Dimensions=_words(nodes))
    if grid.curvilinear:
        data(SubElement(entry, "Geometry", GeometryType="XYZ"), "Points", (1, *nodes, 3)[-4:])
    else:
        geometry = SubElement(entry, "Geometry", GeometryType="VXVYVZ")
        for name, count in zip(COORDINATES, grid.cells, strict=False):
            data(geometry, name, (count + 1,))
        for _ in range(grid.dimensions, 3):
            layout, half = {"Dimensions": "2", "Precision": "8"}, thickness(grid) / 2
            SubElement(geometry, "DataItem", layout, Format="XML").text = f"{-half!r} {half!r}"
    for name, dtype in snapshot.dtypes.items():
        field = SubElement(entry, "Attribute", Name=name, AttributeType="Scalar", Center="Cell")
        data(field, f"{fields}/{name}", cells, dtype.itemsize)
    for name, components in snapshot.vectors.items():
        field = SubElement(entry, "Attribute", Name=name, AttributeType="Vector", Center="Cell")
        dtype = np.result_type(*(snapshot.dtypes[component] for component in components))
        data(field, f"{fields}/{name}", (*cells, 3), dtype.itemsize)
    indent(entry)
    return tostring(entry, encoding="unicode") + _XDMF.ending.format(snapshot.path.name)


def _words(numbers: tuple[int, ...]) -> str:
    return " ".join(map(str, numbers))


_XDMF = _Listing(
    name=XDMF,
    opening='<?xml version="1.0" encoding="utf-8"?>\n<Xdmf Version="2.0">\n<Domain>\n'
    '<Grid Name="solution" GridType="Collection" CollectionType="Temporal">\n',
    entry=_xdmf_entry,
    ending="\n<!-- end of {} -->",
    separator="\n",
    closing="\n</Grid>\n</Domain>\n</Xdmf>\n",
)
_VTKHDF = _Listing(
    name=VTKHDF,
    opening='{"file-series-version": "1.0", "files": [\n',
    entry=_series_entry,
    ending='{}"}}',
    separator=",\n",
    closing="\n]}\n",
)
