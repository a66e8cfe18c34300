"""`al.load`: a saved file, as the kind of `Fit` that it was."""

import os

from .cox_fit import CoxFit
from .fit import Fit
from .mstcar_fit import MstcarFit
from .potts_fit import PottsFit
from .record import COX, MSTCAR, POTTS

_KINDS: dict[str, type[Fit]] = {COX: CoxFit, MSTCAR: MstcarFit, POTTS: PottsFit}


def load(path: str | os.PathLike[str]) -> Fit:
    """Open a fit that `Fit.save` wrote, in this or any earlier release.

    Parameters
    ----------
    path : path-like
        The netCDF file. Nothing in it is run, and one that is damaged is refused.
    """
    from .storage import read  # HDF5 is slow to import

    parts = read(path)
    return _KINDS.get(parts[0].model or parts[0].family, Fit)(*parts, True)
