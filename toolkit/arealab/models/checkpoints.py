"""A run's folder: its draws so far, and a checkpoint from which it goes on as if it had never stopped."""

import os
import zipfile
from collections.abc import Sequence
from typing import IO, Any

import numpy as np

from ..atomic import replacing
from ..engine.recording import Store, ThinningRecorder
from ..errors import InputError
from ..execution import made_folder

CHECKPOINT, DRAWS = "checkpoint.npz", "draws.float32"


class Folder:
    """The files of one run.

    Attributes
    ----------
    seed : int
        That of the run already there, if none was asked for.
    """

    def __init__(self, path: str | os.PathLike[str], about: str, asked: int | None, seed: int) -> None:
        self.path, self.seed, self._about, self._saved = made_folder(path), seed, about, {}
        if (self.path / CHECKPOINT).exists():
            try:
                with np.load(self.path / CHECKPOINT) as arrays:
                    self._saved = dict(arrays)
                found, self.seed = str(self._saved["about"]), int(str(self._saved["seed"]))
            except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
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

    def restore(self, recorders: Sequence[ThinningRecorder], draw_bytes: int) -> None:
        """Take the chains to the checkpoint, if there is one."""
        for recorder in recorders if self._saved else ():
            recorder.restore(self._saved)
            if self.used < ((recorder.kept - 1) * len(recorders) + recorder.number + 1) * draw_bytes:
                raise self._refusal(f"has lost some of its draws, from {DRAWS}")
        self._saved = {}

    def save(self, recorders: Sequence[ThinningRecorder], store: Store) -> None:
        """Write a checkpoint, after the draws that it counts on."""
        if all(recorder.whole for recorder in recorders):
            store.flush()
            arrays: dict[str, Any] = {name: values for each in recorders for name, values in each.snapshot().items()}
            with replacing(self.path / CHECKPOINT) as temporary:
                np.savez(temporary, about=self._about, seed=str(self.seed), **arrays)
