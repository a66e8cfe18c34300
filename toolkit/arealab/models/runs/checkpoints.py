"""A run's folder: its draws so far, and a checkpoint from which it goes on as if it had never stopped."""

import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import IO, Any

import numpy as np

from ...atomic import replacing
from ...engine.compiled import Array
from ...engine.mcmc.recording import Store, ThinningRecorder
from ...errors import InputError
from ...folders import Backups

CHECKPOINT, DRAWS = "checkpoint.npz", "draws.float32"


class Folder:
    """The files of one run, in a folder that it has claimed.

    Attributes
    ----------
    seed : int
        That of the run already there, if none was asked for.
    """

    def __init__(self, path: Path, about: str, asked: int | None, seed: int) -> None:
        self.path, self.seed, self._about, self._saved = path, seed, about, {}
        self._backups = Backups("a checkpoint", "if it is killed it may resume from an earlier one, or from the start.")
        if (path / CHECKPOINT).exists():
            try:
                self._saved = _read_checkpoint(path / CHECKPOINT)
                found, self.seed = str(self._saved["about"]), int(str(self._saved["seed"]))
            except MemoryError:
                raise
            except Exception as error:  # a damaged file can fail in any way
                raise self._refusal("has a damaged checkpoint") from error
            if found != about or asked not in (None, self.seed):
                raise self._refusal("holds a run with other data, options or seed, or from another release")

    def _refusal(self, problem: str) -> InputError:
        return InputError(
            f"The folder {str(self.path)!r} {problem}. Choose another folder=, or empty it to start again."
        )

    @property
    def used(self) -> int:
        """The bytes that the draws so far take."""
        return (self.path / DRAWS).stat().st_size if (self.path / DRAWS).exists() else 0

    def open_draws(self) -> IO[bytes]:
        """Open the file of draws: the old one if there is a checkpoint, and otherwise a new one."""
        if not self._saved:
            (self.path / DRAWS).unlink(missing_ok=True)  # to cut it short would harm a fit that still reads it
        return (self.path / DRAWS).open("r+b" if self.used else "w+b")

    def restore(self, recorders: Sequence[ThinningRecorder], store: Store) -> None:
        """Take the chains to the checkpoint, if there is one and the draws are those that it counted on."""
        for recorder in recorders if self._saved else ():
            try:
                recorder.restore(self._saved)
            except (KeyError, ValueError) as error:
                raise self._refusal("has a damaged checkpoint") from error
            if not store.take_up(recorder.number, recorder.kept):
                raise self._refusal(f"is damaged: it has lost some of its draws, from {DRAWS}")
        # The first release's checkpoints have no checksums.
        if list(self._saved.get("checksums", store.checksums)) != store.checksums:
            raise self._refusal(f"has draws that are damaged, or are another run's, in {DRAWS}")
        self._saved = {}

    def save(self, recorders: Sequence[ThinningRecorder], store: Store) -> None:
        """Write a checkpoint, after the draws that it counts on. If that fails, the last one stands."""
        if all(recorder.whole for recorder in recorders):
            arrays: dict[str, Any] = {name: values for each in recorders for name, values in each.snapshot().items()}
            with self._backups.attempt(), replacing(self.path / CHECKPOINT) as temporary, temporary.open("wb") as file:
                store.flush()
                np.savez(file, checksums=store.checksums, about=self._about, seed=str(self.seed), **arrays)


def _read_checkpoint(path: Path) -> dict[str, Array]:
    with path.open("rb") as file, np.load(file) as arrays:
        if (name := arrays.zip.testzip()) is not None:  # NumPy would stop short of a checksum if a shape had shrunk
            raise zipfile.BadZipFile(name)
        return dict(arrays)
