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
    def __init__(self, data: xr.DataArray | xr.Dataset) -> None:
        self._data = data

    mgph = _forward("mgph")
    gph = _forward("gph")
    power = _forward("power")
    save = _forward("save")
    stack_curves = _forward("stack_curves")
    split_cycles = _forward("split_cycles")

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
    clusters = _forward("clusters")
    equivalence = _forward("equivalence")
    describe = _forward("describe")

    def _is_described(self) -> bool:
        """Showing an object should not start long work, so a lazy result is not."""
        kind = self._data.attrs.get("kind")
        return kind == "power" or (
            kind in ("result", "covariance") and self._data["pvalue"].chunks is None
        )

    def __repr__(self) -> str:
        if self._is_described():
            return str(self.describe())
        return "fdaxr's methods for this Dataset. For a lazy result, .describe() computes it."

    def _repr_html_(self) -> str | None:
        return str(self.describe()._repr_html_()) if self._is_described() else None
