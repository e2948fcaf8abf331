"""Functional ANOVA on labelled curves: whether groups' means differ, which, and where."""

import importlib
import os
import sys
from typing import TYPE_CHECKING, Any

from fdaxr._errors import FdaxrWarning, InputError, TooLargeError
from fdaxr._version import __version__

if TYPE_CHECKING:
    from fdaxr import contrasts, plot, simulate
    from fdaxr._edges.readers import convert, read_curves
    from fdaxr._edges.report import report
    from fdaxr._edges.stores import load, save
    from fdaxr._labelled.covariance import equal_covariance
    from fdaxr._labelled.curves import curves
    from fdaxr._labelled.fanova import fanova
    from fdaxr._labelled.gph import gph, mgph
    from fdaxr._labelled.moments import moments
    from fdaxr._labelled.power import power
    from fdaxr._labelled.regrid import regrid
    from fdaxr._labelled.subjects import per_subject
    from fdaxr._labelled.tables import in_confidence_region, intervals, summary

__all__ = [
    "FdaxrWarning",
    "InputError",
    "TooLargeError",
    "__version__",
    "contrasts",
    "convert",
    "curves",
    "equal_covariance",
    "fanova",
    "gph",
    "in_confidence_region",
    "intervals",
    "load",
    "mgph",
    "moments",
    "per_subject",
    "plot",
    "power",
    "read_curves",
    "regrid",
    "report",
    "save",
    "simulate",
    "summary",
]

# Each name is imported on first use, since Dask, Numba and zarr take seconds to load.
_HOMES = {
    "convert": "_edges.readers",
    "curves": "_labelled.curves",
    "equal_covariance": "_labelled.covariance",
    "fanova": "_labelled.fanova",
    "gph": "_labelled.gph",
    "in_confidence_region": "_labelled.tables",
    "intervals": "_labelled.tables",
    "load": "_edges.stores",
    "mgph": "_labelled.gph",
    "moments": "_labelled.moments",
    "per_subject": "_labelled.subjects",
    "power": "_labelled.power",
    "read_curves": "_edges.readers",
    "regrid": "_labelled.regrid",
    "report": "_edges.report",
    "save": "_edges.stores",
    "summary": "_labelled.tables",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name in _HOMES:
            return getattr(importlib.import_module(f"fdaxr.{_HOMES[name]}"), name)
        if name in __all__:
            return importlib.import_module(f"fdaxr.{name}")
        raise AttributeError(f"module 'fdaxr' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__


# Registering `.fda` loads xarray. The command has no use for it, and should answer --help at once.
_program = os.path.basename(sys.argv[0]) if getattr(sys, "argv", None) else ""
if _program not in ("fdaxr", "fdaxr.exe"):
    importlib.import_module("fdaxr._edges.accessor")
