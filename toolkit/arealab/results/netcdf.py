"""Writing and reading named arrays as a netCDF file with a checksum, so that no failure can crash Python.

The HDF5 library under netCDF crashes after a failed write, and can loop for ever on a damaged list of a variable's
dimensions. So HDF5 only computes the file's layout, in memory, and Python writes the bytes. On reading, HDF5 is asked
for nothing but arrays.
"""

import hashlib
import io
import math
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import h5netcdf
import h5py
import numpy as np

from ..engine.compiled import Array
from ..memory import require_free

CHECKSUM, SLAB_BYTES = "checksum", 2**24
Variables = Mapping[str, tuple[tuple[str, ...], Array]]


def write(path: Path, variables: Variables, attributes: Mapping[str, int]) -> None:
    """Write the variables, each given with the names of its dimensions, and their `checksum` as one more."""
    digest = checksum({name: values for name, (_, values) in variables.items()})
    variables = {**variables, CHECKSUM: (("checksum_byte",), np.frombuffer(digest, np.uint8))}
    with ThreadPoolExecutor(1) as pool:  # Ctrl-C would also fail HDF5's write, but it reaches only the main thread
        layout, offsets = pool.submit(_lay_out, variables, attributes).result()
    with path.open("wb") as file:
        for offset, piece in layout.pieces:
            file.seek(offset)
            file.write(piece)
        for name, offset in offsets.items():
            file.seek(offset)
            file.writelines(_slabs(variables[name][1]))
        file.truncate(layout.size)


def read_arrays(file: h5py.File) -> dict[str, Array]:
    """Read every variable, if there is the memory."""
    variables = {name: file[name] for name in file}
    variables = {name: each for name, each in variables.items() if "CLASS" not in each.attrs}  # the rest are dimensions
    if odd := [name for name, each in variables.items() if each.dtype.kind not in "biuf"]:
        raise ValueError(f"{odd[0]} does not hold numbers")
    fix = "Open it where there is more, or fit it again with fewer draws=."
    require_free(sum(each.nbytes for each in variables.values()), f"The fit in {Path(file.filename).name}", fix)
    return {name: each[...] for name, each in variables.items()}


def checksum(arrays: Mapping[str, Array]) -> bytes:
    """Return the SHA-256 of the arrays' names, types, shapes and values."""
    digest = hashlib.sha256()
    for name, values in sorted(arrays.items()):
        digest.update(f"{name} {values.dtype.str} {list(values.shape)}\n".encode())
        for slab in _slabs(values):
            digest.update(slab)
    return digest.digest()


def _slabs(values: Array) -> Iterator[memoryview]:
    """Yield an array's bytes in order, copying little at a time. A long run's draws lie on disk in another order."""
    row = values.itemsize * math.prod(values.shape[1:])
    if row > SLAB_BYTES:
        for part in values:
            yield from _slabs(part)
    elif row:
        for first in range(0, len(values), step := SLAB_BYTES // row):
            yield np.ascontiguousarray(values[first : first + step]).data


class _Layout(io.RawIOBase):
    """A file in memory that holds only what was written, and not the gaps that are left for the arrays."""

    def __init__(self) -> None:
        self.pieces: list[tuple[int, bytes]] = []
        self.size = self._place = 0

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._place = offset + (0, self._place, self.size)[whence]
        return self._place

    def truncate(self, size: int | None = None) -> int:
        self.size = self._place if size is None else size
        return self.size

    def write(self, content: Any) -> int:
        self.pieces.append((self._place, piece := bytes(content)))
        self.size = max(self.size, self.seek(len(piece), io.SEEK_CUR))
        return len(piece)

    def readinto(self, buffer: Any) -> int:
        view, start = memoryview(buffer).cast("B"), self._place
        view[:] = bytes(len(view))
        for offset, piece in self.pieces:
            if (low := max(start, offset)) < (high := min(start + len(view), offset + len(piece))):
                view[low - start : high - start] = piece[low - offset : high - offset]
        self._place += len(view)
        return len(view)


def _lay_out(variables: Variables, attributes: Mapping[str, int]) -> tuple[_Layout, dict[str, int]]:
    """Return all of the file but the arrays' values, and where those belong."""
    layout = _Layout()
    # From this version of HDF5's format, its own records have checksums.
    with h5netcdf.File(layout, "w", libver=("v108", "v108")) as file:
        file.attrs.update(attributes)
        file.dimensions = {
            axis: length for axes, values in variables.values() for axis, length in zip(axes, values.shape, strict=True)
        }
        for name, (axes, values) in variables.items():
            room = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
            room.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
            file.create_variable(name, axes, values.dtype, dcpl=room, fill_time="never")
    with h5py.File(layout, "r") as file:
        return layout, {name: file[name].id.get_offset() for name, (_, values) in variables.items() if values.size}
