"""From a command's files and flags to curves that are ready to test."""

import csv
import inspect
import os
import pathlib
import warnings
from collections.abc import Collection, Hashable, Sequence
from typing import Any

import click
import numpy as np
import pandas as pd
import xarray as xr

import fdaxr
from fdaxr._core.arrays import Array
from fdaxr._edges.text.description import printable
from fdaxr._edges.text.naming import describe_axis, describe_cells
from fdaxr._errors import DependenceWarning, InputError, listing, plural
from fdaxr._labelled.inputs.dependence import names_subjects
from fdaxr._labelled.inputs.factors import curve_dimension, find_level, group_curves, level_codes
from fdaxr._labelled.inputs.layout import axis, factor_names, with_factor_names

Flags = dict[str, Any]


def say(line: str) -> None:
    """On stderr, which leaves stdout to the result."""
    click.echo(printable(line), err=True)


def source_of(files: Sequence[str]) -> str | list[str]:
    """Several files come from a glob that the shell has expanded."""
    return files[0] if len(files) == 1 else list(files)


def reading(flags: Flags) -> Flags:
    """The arguments of `read_curves`."""
    accepted = inspect.signature(fdaxr.read_curves).parameters
    options = {name: value for name, value in flags.items() if name in accepted}
    header = flags["header"] and flags["header"].lower()
    if header not in (None, "yes", "no") and not header.isdigit():
        raise InputError(f"--header takes yes, no or a row number, not {header!r}.")
    options["header"] = (
        None if header is None else int(header) if header.isdigit() else header == "yes"
    )
    factors = (*flags["by"], *flags.get("within", ()), *flags.get("repeated", ()))
    regressors = (*flags.get("covariates", ()), *filter(None, [flags.get("slope")]))
    made_later = flags["split"] is not None or flags["stack"]
    options["by"] = () if made_later else tuple(dict.fromkeys(factors + regressors))
    # In a long table, a subject has a curve for each condition.
    if flags.get("repeated") and flags["time"]:
        options["id"] = tuple(
            dict.fromkeys((*(flags["id"] or [flags["subject"]]), *flags["repeated"]))
        )
    elif flags["subject"] and flags["time"] and not flags["id"] and not made_later:
        options["id"] = tuple(dict.fromkeys((flags["subject"], *factors)))
    if made_later or flags.get("levels") or flags.get("dim"):
        options |= {"regrid": None, "cycle": False}  # That is done after selecting and cutting.
    return options


def reshaped(data: xr.DataArray, flags: Flags) -> xr.DataArray:
    """After --split and --stack."""
    if (split := flags["split"]) is not None:
        cycle = split if split in ("year", "day") else _events(split, data)
        data = fdaxr.split_cycles(data, cycle, dim=time_dim(data, flags))
    return fdaxr.stack_curves(data, flags["stack"]) if flags["stack"] else data


def _events(text: str, data: xr.DataArray) -> Array:
    """Times between commas, or one in each line of a file."""
    words = (
        (pathlib.Path(text).read_text("utf-8-sig") if os.path.isfile(text) else text)
        .replace(",", "\n")
        .split("\n")
    )
    words = [word.strip() for word in words if word.strip()]
    try:
        dated = "time" in data.coords and data["time"].dtype.kind == "M"
        return np.asarray(
            pd.to_datetime(words, format="ISO8601") if dated else np.array(words, float)
        )
    except ValueError as error:
        raise InputError(
            "--split takes year, day, the times of events such as 0.4,1.5,2.6, or a file of them."
        ) from error


def time_dim(data: xr.DataArray, flags: Flags) -> str:
    """The dimension to interpolate or cut along."""
    return str(
        (
            *flags.get("dim", ()),
            "time" if "time" in data.dims else data.dims[min(data.ndim - 1, 1)],
        )[0]
    )


def interpolated(data: xr.DataArray, flags: Flags) -> xr.DataArray:
    """After --regrid and --cycle, unless reading has seen to them."""
    options = reading(flags)
    if (flags["regrid"], flags["cycle"]) == (options["regrid"], options["cycle"]):
        return data
    dim = time_dim(data, flags)
    data = fdaxr.regrid(data, flags["regrid"], dim=dim, cycle=flags["cycle"], overlap=True)
    say(f"Interpolated onto {describe_axis(dim, data[dim])}.")
    return data


def say_what_was_read(
    data: xr.DataArray, by: Sequence[str], used: Collection[str | None] = ()
) -> None:
    """So that the user can check it."""
    named, by = (
        with_factor_names(data),
        factor_names([name for name in by if name not in data.dims]),
    )
    curve = curve_dimension(named, by) if by else _curve(data)
    axes = (
        describe_axis(str(dim), data[dim]) for dim in data.dims if dim not in (curve, "component")
    )
    say(f"Read {plural(data.sizes[curve], 'curve')} at {' and '.join(axes)}.")
    if "component" in data.dims:
        say(f"  components: {listing(data['component'].values)}")
    if "read_as" in data.attrs:
        say(f"  layout: {data.attrs['read_as']}")
    if by:
        levels, members = group_curves(named, by, data.sizes[curve])
        counts = members.counts.reshape(tuple(map(len, levels.values())))
        say(
            "  "
            + describe_cells(
                xr.DataArray(counts, {name: axis(name, levels[name]) for name in by}, by)
            )
        )
    if used and (unused := [name for name in labels_of(data) if name not in used]):
        say(f"  columns left out: {listing(unused, 20)}")


def _curve(data: xr.DataArray) -> Hashable:
    return (
        "curve"
        if "curve" in data.dims
        else next((dim for dim in data.dims if dim != "time"), data.dims[0])
    )


def labels_of(data: xr.DataArray) -> list[str]:
    """The coordinates along the curves."""
    curve = _curve(data)
    return [
        str(name) for name, coord in data.coords.items() if coord.dims == (curve,) and name != curve
    ]


def _factors(data: xr.DataArray, flags: Flags) -> tuple[str, ...]:
    """Those in --by, or the only ones that can be meant."""
    if flags["by"] or flags["repeated"] or flags["slope"]:
        return tuple(name for name in flags["by"] if name not in flags["repeated"])
    if "group" in data.coords:
        return ("group",)
    if flags["contrasts"] == "each":
        return ()
    taken = (*flags["id"], *flags["within"], *flags["covariates"], flags["subject"])
    found = [name for name in labels_of(data) if name not in taken]
    repeating = [
        n for n in found if not names_subjects(n) and 2 * len(set(data[n].values)) <= data[n].size
    ]
    if len(repeating) != 1:
        matrices = " If each --value is a group, pass --by group." * (
            len(flags["value"]) > 1 and not found
        )
        raise InputError(
            "Which column holds the groups? Name it with --by. Candidates: "
            f"{listing(repeating or found)}.{matrices}"
        )
    return tuple(repeating)


def _keep_levels(
    data: xr.DataArray, specs: tuple[str, ...], factors: tuple[str, ...]
) -> xr.DataArray:
    for spec in specs:
        name, _, rest = spec.partition("=")
        if name not in data.coords and not factors:
            raise InputError("--levels needs a factor. Name it with --by.")
        name, rest = (name, rest) if name in data.coords else (factors[0], spec)
        dim, (levels, codes) = curve_dimension(data, [name]), level_codes(data, name)
        wanted = [
            find_level(levels, label.strip(), name) for label in next(csv.reader([rest or " "]))
        ]
        wanted = list(dict.fromkeys(wanted))
        position = pd.Index(wanted).get_indexer(np.arange(len(levels)))[codes]
        kept = position >= 0
        if not kept.all():
            data = data.isel({dim: kept})
            say(f"Kept {plural(int(kept.sum()), 'curve')}: {name} {listing(levels[wanted], 30)}.")
        labels = pd.Categorical.from_codes(position[kept], levels[wanted])
        data = data.assign_coords({name: (dim, labels)})
    return data


def prepare(files: Sequence[str], flags: Flags) -> tuple[xr.DataArray, tuple[str, ...]]:
    """The curves, and their factors apart from --within and --repeated."""
    gather = flags["repeated"] or flags["average"]
    if gather and not flags["subject"]:
        raise InputError(
            "--repeated and --average need --subject, the column that names each subject."
        )
    with warnings.catch_warnings(action="ignore", category=DependenceWarning):  # The test says it.
        data = reshaped(fdaxr.read_curves(source_of(files), **reading(flags)), flags)
    by = _factors(data, flags)
    factors = tuple(dict.fromkeys(by + flags["within"] + flags["repeated"]))
    say_what_was_read(
        data,
        factors,
        (*factors, *flags["id"], *flags["covariates"], flags["slope"], flags["subject"]),
    )
    data = interpolated(_keep_levels(data, flags["levels"], factors), flags)
    if gather:
        data = fdaxr.per_subject(
            data, subject=flags["subject"], components=flags["repeated"], average=flags["average"]
        )
        for name in factors:
            if name not in data.coords:
                raise InputError(
                    f"{name!r} differs between the curves of one {flags['subject']!r}. Pass it as "
                    "--repeated, or give different people different names."
                )
        say(f"Gathered into {plural(len(data), 'subject')}.")
    return data, by
