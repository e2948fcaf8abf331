"""Cut a series into years, days or strides."""

import datetime as dt
from collections.abc import Hashable
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from fdaxr._core.arrays import Array
from fdaxr._errors import InputError, listing, plural, unknown, warn
from fdaxr._labelled.inputs.arranging import check_curves, with_step
from fdaxr._labelled.inputs.curves import label_array
from fdaxr._labelled.inputs.dependence import SHARED, inherited_notes
from fdaxr._labelled.inputs.factors import label_values
from fdaxr._labelled.inputs.grid import breaks_between, is_ordered, label_text, positions
from fdaxr._labelled.inputs.layout import Roles, axis, lay_out
from fdaxr._labelled.inputs.stacking import stacked
from fdaxr._labelled.questions.options import check_choice, check_count

_MONTH_STARTS = np.cumsum([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30])
_DAY = 86400.0


class _Cycles(NamedTuple):
    """Where each point of each cycle lies in the series."""

    name: str
    labels: Array  # (cycles,)
    grid: xr.Variable
    place: Array  # (cycles, points): a position, between two if fractional; NaN if there is none
    sentence: str


def _by_calendar(times: pd.Index, cycle: str, dim: str) -> _Cycles | None:
    """Points with the same date or clock time go together, if the cycles share them."""
    year, month, day = (np.asarray(getattr(times, part)) for part in ("year", "month", "day"))
    clock = np.asarray(
        3600.0 * times.hour + 60.0 * times.minute + times.second + times.microsecond / 1e6
    )
    step, kept, sentence = np.median(np.diff(positions(times))), np.ones(len(times), bool), ""
    if step > (200 * _DAY if cycle == "year" else _DAY / 2):
        raise InputError(f"The series has under 2 points in a {cycle}, so a {cycle} is no curve.")
    if cycle == "day":
        which, within = year * 10000 + month * 100 + day, clock / 3600
        attrs = {"long_name": "time of day", "units": "h"}
    elif step > 27 * _DAY:
        which, within, attrs = year, month, {"long_name": "month"}
    else:
        calendar = getattr(times, "calendar", "standard")
        starts = 30 * np.arange(12) if calendar == "360_day" else _MONTH_STARTS
        which, within, attrs = (
            year,
            starts[month - 1] + day + clock / _DAY * (step < 0.9 * _DAY),
            {"long_name": "day of year"},
        )
        kept = (month != 2) | (day != 29) | (calendar == "360_day")
        sentence = " 29 February was left out." * (not kept.all())
    cycles, first, row = np.unique(which[kept], return_index=True, return_inverse=True)
    points, column = np.unique(within[kept], return_inverse=True)
    place = np.full((len(cycles), len(points)), np.nan)
    place[row, column] = np.flatnonzero(kept)
    if np.isfinite(place).sum(1).max() < 0.75 * len(points):  # as with weekly data
        return None
    if np.isfinite(place).sum() < kept.sum():
        raise InputError(
            f"Some times of {dim!r} fall on the same point of a {cycle}, as when clocks are put "
            "back. Use UTC or standard time, and drop repeats."
        )
    labels = cycles if cycle == "year" else np.asarray(times[kept][first].floor("D"))
    grid = axis(dim, pd.Index(points if (points % 1).any() else points.astype(np.int64)), attrs)
    return _Cycles(cycle, labels, grid, place, f"The series was cut into {cycle}s.{sentence}")


def _by_events(times: pd.Index, events: pd.Index, points: int, dim: str) -> _Cycles:
    """Each cycle is stretched onto 0 to 100%, but never across a break in the series."""
    both = positions(times.append(events))
    source, ends = both[: len(times)], both[len(times) :]
    if len(ends) < 2 or not (np.diff(ends) > 0).all():
        raise InputError("The events must be at least 2 increasing times, each starting a cycle.")
    percent = np.linspace(0, 100, points)
    wanted = ends[:-1, None] + np.diff(ends)[:, None] * percent / 100
    place = np.interp(wanted, source, np.arange(len(source)))
    slack = 1e-6 * np.diff(source).min()
    place = np.where(np.abs(place - place.round()) < 1e-9, place.round(), place)
    across = np.append(breaks_between(source), False)[place.astype(int)] & (place % 1 > 0)
    place[across | (wanted < source[0] - slack) | (wanted > source[-1] + slack)] = np.nan
    grid = axis(dim, pd.Index(percent), {"long_name": "cycle", "units": "%"})
    sentence = f"The series was cut into cycles, each interpolated linearly onto {points} points."
    return _Cycles("cycle", np.arange(1, len(ends)), grid, place, sentence)


def _find_cycles(times: pd.Index, cycle: str | ArrayLike, points: int | None, dim: str) -> _Cycles:
    dated, count = (
        isinstance(times, pd.DatetimeIndex | xr.CFTimeIndex),
        check_count("points", points or 101, 2),
    )
    if not isinstance(cycle, str):
        try:
            events = (
                type(times)(np.ravel(cycle))
                if times.dtype.kind not in "iuf"
                else pd.Index(np.ravel(cycle).astype(float))
            )
            if times.dtype.kind in "mM" and np.ravel(cycle).dtype.kind in "iuf":
                raise TypeError
        except (TypeError, ValueError) as error:
            raise InputError(f"The events must be times of the same kind as {dim!r}.") from error
        return _by_events(times, events, count, dim)
    check_choice("cycle", cycle, ("year", "day"))
    if not dated:
        raise InputError(
            f"{dim!r} holds no dates, so it has no {cycle}s. Pass the times at which cycles start."
        )
    if points is None and (found := _by_calendar(times, cycle, dim)) is not None:
        return found
    start = times[0].replace(hour=0, minute=0, second=0, microsecond=0)
    if cycle == "year":
        starts = [
            start.replace(year=year, month=1, day=1)
            for year in range(start.year, times[-1].year + 2)
        ]
    else:
        starts = [start + dt.timedelta(days=days) for days in range((times[-1] - start).days + 2)]
    ends = type(times)(starts)
    labels = np.asarray(ends.year if cycle == "year" else ends)[:-1]
    return _by_events(times, ends, count, dim)._replace(name=cycle, labels=labels)


def split_cycles(
    series: xr.DataArray | xr.Dataset | pd.Series,
    cycle: Literal["year", "day"] | ArrayLike,
    *,
    dim: str = "time",
    points: int | None = None,
    partial: Literal["drop", "keep"] = "drop",
) -> xr.DataArray:
    """Cut a series into a curve for each year, day or stride.

    The tests take these curves to be independent. Successive days or strides seldom are.

    Parameters
    ----------
    series : xarray.DataArray, xarray.Dataset or pandas.Series
        Dask-backed values stay lazy, and other dimensions stay as they are. If there is a
        dimension ``curve``, each of its series is cut, and its cycles keep its labels.
    cycle : "year", "day" or array_like
        Years and days line up by date or clock time, in any calendar, without 29 February. Or the
        times of events such as heel strikes: each cycle runs from one to the next, as 0 to 100%.
    dim : str
        The dimension of time.
    points : int, optional
        Interpolate each cycle onto this many points. It is 101 for events, and for series whose
        dates differ from year to year, such as weekly ones.
    partial : {"drop", "keep"}
        For a first or last cycle that the series covers only in part: drop it with a warning, or
        keep it with NaN.

    Returns
    -------
    xarray.DataArray
        With the dimension ``curve``, labelled by ``year``, ``day`` or ``cycle``, and by each
        coordinate along `dim` that is constant within every cycle.

    Examples
    --------
    >>> import fdaxr, pandas as pd
    >>> daily = pd.Series(1.0, pd.date_range("2019-01-01", "2021-12-31"))
    >>> fdaxr.split_cycles(daily, "year").shape
    (3, 365)
    """
    check_choice("partial", partial, ("drop", "keep"))
    if isinstance(series, pd.Series):
        series = xr.DataArray(
            series.to_numpy(), {dim: series.index.rename(dim)}, [dim], series.name
        )
    data = check_curves(series)
    if dim not in data.dims:
        raise unknown("dimension", dim, data.dims)
    zone = getattr(data.get_index(dim), "tz", None)
    layout = lay_out(data, Roles((), (dim,)), {})
    data, times = data.isel({dim: layout.order.get(dim, slice(None))}), layout.labels(dim)
    if not is_ordered(times) or len(times) < 2:
        raise InputError(f"{dim!r} must hold at least 2 numbers or times.")
    if zone is not None:  # A day is a local one.
        times = times.tz_localize("UTC").tz_convert(zone)
    found, notes = _find_cycles(times, cycle, points, dim), inherited_notes(data)

    covered = np.isfinite(found.place)
    ends = np.flatnonzero(covered.any(1))[[0, -1]] if covered.any() else np.zeros(2, int)
    whole = covered.any(axis=1).ravel()
    if partial == "drop":
        whole[ends[0]] &= covered[ends[0], 0]
        whole[ends[1]] &= covered[ends[1], -1]
    if not whole.any():
        raise InputError(
            f"The series covers no whole {found.name}. Pass partial='keep' to keep parts."
        )
    if not whole.all():
        which = listing(map(label_text, found.labels[~whole]), 4)
        warn(
            f"Left out {plural(int((~whole).sum()), found.name)} that the series does not cover in "
            f"full: {which}.",
            notes,
        )
    curves = _take(data, found._replace(labels=found.labels[whole], place=found.place[whole]), dim)
    return with_step(
        curves.assign_attrs({"warnings": "\n".join(notes)} if notes else {}), found.sentence
    )


def _take(data: xr.DataArray, cycles: _Cycles, dim: str) -> xr.DataArray:
    if cycles.name in (*data.coords, *data.dims) and data[cycles.name].dims != (dim,):
        raise InputError(f"The cycles are labelled {cycles.name!r}. Rename yours first.")
    variable, known = data.variable.transpose(dim, ...), np.isfinite(cycles.place).ravel()
    place, column = np.nan_to_num(cycles.place).ravel(), (-1,) + (1,) * (variable.ndim - 1)
    values = variable.data[place.astype(int)]
    if (place % 1).any():
        share = (place % 1).reshape(column)
        values = values * (1 - share) + variable.data[np.ceil(place).astype(int)] * share
    if not known.all():
        values = np.where(known.reshape(column), values, np.nan)

    coords: dict[Hashable, object] = {}
    for name, coord in data.coords.variables.items():
        if dim not in coord.dims:
            coords[name] = coord
        elif coord.ndim == 1 and name != dim:
            # The last point of a stretched cycle is the first of the next.
            inner = cycles.place[:, 1:-1] if cycles.grid.attrs.get("units") == "%" else cycles.place
            labels, rows = (
                label_values(coord),
                [np.ceil(row[np.isfinite(row)]).astype(int) for row in inner],
            )
            codes = pd.factorize(labels)[0]
            if all(len(set(codes[row[:-1]])) == 1 for row in rows):
                coords[name] = (
                    cycles.name,
                    label_array(labels[[row[0] for row in rows]]),
                    coord.attrs,
                )
    coords |= {cycles.name: cycles.labels, dim: cycles.grid}
    values = values.reshape(*cycles.place.shape, *variable.shape[1:])
    cut = xr.DataArray(
        values, coords, (cycles.name, *variable.dims), attrs=dict(data.attrs)
    ).rename(data.name)
    if "curve" not in cut.dims:
        return stacked(cut, [cycles.name])
    curves = stacked(cut, ["curve", cycles.name])
    source = np.repeat(np.arange(cut.sizes["curve"]), len(cycles.labels))
    return curves.assign_coords(series=("curve", source, {SHARED: ""})) if source[-1] else curves
