"""Keeping the thinned draws of long chains, in memory or in a file, and all that it takes to resume them."""

import json
import os
import threading
import zlib
from collections.abc import Mapping
from typing import IO, Protocol

import numpy as np

from ..compiled import Array
from ..draws import Monitor
from .chains import Schedule


class Sampler(Protocol):
    """A chain that can be recorded."""

    sweeps: int
    rng: np.random.Generator

    @property
    def memory(self) -> dict[str, Array]:
        """Every array that its future depends on."""

    def sweep(self) -> None:
        """Update everything once."""

    def report(self) -> tuple[Array, Array]:
        """Return a few values to keep in double precision, and many to keep in single."""


class Store:
    """The single-precision part of the draws. In a file it lies by draw and chain, so that a run can be extended.

    Attributes
    ----------
    checksums : list of int
        For each chain, the CRC-32 of the draws that it has put in the file.
    """

    def __init__(self, schedule: Schedule, width: int, file: IO[bytes] | None) -> None:
        self._shape, self._file, self._lock = (schedule.chains, width), file, threading.Lock()
        self.checksums = [0] * schedule.chains
        # Pages that are never written take no memory.
        self._held = np.empty((schedule.most * (file is None), *self._shape), np.float32)

    def put(self, chain: int, draw: int, values: Array) -> None:
        """Keep one draw."""
        if self._file is None:
            self._held[draw, chain] = values
            return
        with self._lock:
            self._file.seek((draw * self._shape[0] + chain) * values.nbytes)
            self._file.write(values.data)
        self.checksums[chain] = zlib.crc32(values.data, self.checksums[chain])

    def take_up(self, chain: int, draws: int) -> bool:
        """Go on from a chain's draws in the file, working out their checksum. Return whether they are all there."""
        assert self._file is not None
        size = 4 * self._shape[1]
        for draw in range(draws):
            self._file.seek((draw * self._shape[0] + chain) * size)
            if len(content := self._file.read(size)) < size:
                return False
            self.checksums[chain] = zlib.crc32(content, self.checksums[chain])
        return True

    def flush(self) -> None:
        """Make sure that what was kept has reached the disk."""
        if self._file is not None:
            self._file.flush()
            os.fsync(self._file.fileno())

    def first(self, draws: int) -> Array:
        """Return so many draws, by chain and draw. A file is read only as its values are asked for."""
        if self._file is None:
            return self._held[:draws].swapaxes(0, 1)
        self._file.flush()
        return np.asarray(np.memmap(self._file, np.float32, "r", shape=(draws, *self._shape))).swapaxes(0, 1)


class ThinningRecorder:
    """One chain, of which every `thin`th sweep after warm-up is kept."""

    def __init__(self, chain: Sampler, number: int, schedule: Schedule, store: Store) -> None:
        self.chain, self.number, self.schedule, self.store = chain, number, schedule, store
        self.precise: list[Array] = []
        self.kept = 0
        self.whole = True  # false in the middle of a sweep, and so after one that failed

    def advance(self, sweeps: int, monitor: Monitor) -> None:
        """Go on until the chain has made this many sweeps, or is told to stop."""
        chain, schedule = self.chain, self.schedule
        with np.errstate(all="ignore"):  # a wild proposal overflows, and is then rejected
            while chain.sweeps < sweeps and not monitor.stop.is_set():
                self.whole = False
                chain.sweep()
                if chain.sweeps > schedule.warmup and (chain.sweeps - schedule.warmup) % schedule.thin == 0:
                    precise, many = chain.report()
                    self.store.put(self.number, self.kept, many)
                    self.precise.append(precise)
                    self.kept += 1
                self.whole = True

    def snapshot(self) -> dict[str, Array]:
        """Return the chain as plain arrays, named so that those of all the chains can share a file."""
        progress = json.dumps([self.chain.sweeps, self.chain.rng.bit_generator.state])
        arrays = self.chain.memory | {"precise": np.array(self.precise), "progress": np.array(progress)}
        return {f"{self.number}.{name}": values for name, values in arrays.items()}

    def restore(self, arrays: Mapping[str, Array]) -> None:
        """Put the chain back as it was at a snapshot."""
        for name, values in self.chain.memory.items():
            values[:] = arrays[f"{self.number}.{name}"]
        self.chain.sweeps, self.chain.rng.bit_generator.state = json.loads(str(arrays[f"{self.number}.progress"]))
        self.precise = list(arrays[f"{self.number}.precise"])
        self.kept = len(self.precise)
