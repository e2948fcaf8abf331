"""Functional ANOVA on labelled curves: whether groups' means differ, which, and where."""

import importlib
import sys
from typing import TYPE_CHECKING

from fdaxr._errors import FdaxrWarning, InputError, TooLargeError
from fdaxr._version import __version__

if TYPE_CHECKING:
    from fdaxr import contrasts, plot, simulate
    from fdaxr._edges.readers import convert, read_curves
    from fdaxr._edges.storage.loading import load
    from fdaxr._edges.storage.stores import save
    from fdaxr._edges.text.description import describe
    from fdaxr._edges.text.report import report
    from fdaxr._labelled.inputs.curves import curves
    from fdaxr._labelled.inputs.cycles import split_cycles
    from fdaxr._labelled.inputs.regrid import regrid
    from fdaxr._labelled.inputs.stacking import stack_curves
    from fdaxr._labelled.inputs.subjects import per_subject
    from fdaxr._labelled.procedures.covariance import equal_covariance
    from fdaxr._labelled.procedures.fanova import fanova
    from fdaxr._labelled.procedures.gph import gph, mgph
    from fdaxr._labelled.procedures.moments import moments
    from fdaxr._labelled.procedures.power import power
    from fdaxr._labelled.results.equivalence import equivalence
    from fdaxr._labelled.results.regions import in_confidence_region
    from fdaxr._labelled.results.stretches import clusters, intervals
    from fdaxr._labelled.results.summary import summary

__all__ = [
    "FdaxrWarning",
    "InputError",
    "TooLargeError",
    "__version__",
    "clusters",
    "contrasts",
    "convert",
    "curves",
    "describe",
    "equal_covariance",
    "equivalence",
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
    "split_cycles",
    "stack_curves",
    "summary",
]

# Each name is imported on first use, since Dask, Numba and zarr take seconds to load.
_HOMES = {
    "clusters": "_labelled.results.stretches",
    "convert": "_edges.readers",
    "curves": "_labelled.inputs.curves",
    "describe": "_edges.text.description",
    "equal_covariance": "_labelled.procedures.covariance",
    "equivalence": "_labelled.results.equivalence",
    "fanova": "_labelled.procedures.fanova",
    "gph": "_labelled.procedures.gph",
    "in_confidence_region": "_labelled.results.regions",
    "intervals": "_labelled.results.stretches",
    "load": "_edges.storage.loading",
    "mgph": "_labelled.procedures.gph",
    "moments": "_labelled.procedures.moments",
    "per_subject": "_labelled.inputs.subjects",
    "power": "_labelled.procedures.power",
    "read_curves": "_edges.readers",
    "regrid": "_labelled.inputs.regrid",
    "report": "_edges.text.report",
    "save": "_edges.storage.stores",
    "split_cycles": "_labelled.inputs.cycles",
    "stack_curves": "_labelled.inputs.stacking",
    "summary": "_labelled.results.summary",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name in _HOMES:
            return getattr(importlib.import_module(f"fdaxr.{_HOMES[name]}"), name)
        if name in __all__:
            return importlib.import_module(f"fdaxr.{name}")
        raise AttributeError(f"module 'fdaxr' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__


# Registering `.fda` loads xarray. The command has no use for it, and should answer --help at once.
if "_fdaxr_command" not in sys.modules:
    importlib.import_module("fdaxr._edges.accessor")
