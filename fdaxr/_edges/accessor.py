"""``.fda`` on xarray objects. Each method calls the function of the same name."""

from collections.abc import Callable
from typing import Any

import xarray as xr

import fdaxr


def _forward(name: str) -> Callable[..., Any]:
    def method(self: "_Accessor", *args: Any, **kwargs: Any) -> Any:
        return getattr(fdaxr, name)(self._data, *args, **kwargs)

    method.__name__, method.__doc__ = name, f"Call `fdaxr.{name}` on this object."
    return method


class _Accessor:
    def __init__(self, data: Any) -> None:
        self._data = data

    mgph = _forward("mgph")
    gph = _forward("gph")
    power = _forward("power")
    save = _forward("save")

    def plot(self, **kwargs: Any) -> Any:
        """Call `fdaxr.plot.auto`, which picks the figure that suits this object."""
        return fdaxr.plot.auto(self._data, **kwargs)


@xr.register_dataarray_accessor("fda")
class CurvesAccessor(_Accessor):
    """Tests of curves."""

    moments = _forward("moments")
    fanova = _forward("fanova")
    equal_covariance = _forward("equal_covariance")
    regrid = _forward("regrid")
    per_subject = _forward("per_subject")


@xr.register_dataset_accessor("fda")
class ResultAccessor(_Accessor):
    """Tests of moments, and views of results."""

    summary = _forward("summary")
    intervals = _forward("intervals")
    in_confidence_region = _forward("in_confidence_region")
    report = _forward("report")
