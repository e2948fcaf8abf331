"""What the commands do with their flags."""

import csv
import importlib
import inspect
import os
import warnings
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any

import click
import numpy as np
import pandas as pd
import xarray as xr

import fdaxr
from fdaxr._edges.storage.places import Place, check_target
from fdaxr._edges.text import output, wording
from fdaxr._errors import DependenceWarning, InputError, listing, plural, require
from fdaxr._labelled.inputs.dependence import names_subjects
from fdaxr._labelled.inputs.factors import curve_dimension, find_level, group_curves, level_codes
from fdaxr._labelled.inputs.layout import axis
from fdaxr._labelled.questions.options import Options

Flags = dict[str, Any]


def _say(line: str) -> None:
    click.echo(output.printable(line), err=True)


def _reading(flags: Flags) -> Flags:
    """The arguments of `read_curves`."""
    options = {
        k: v for k, v in flags.items() if k in inspect.signature(fdaxr.read_curves).parameters
    }
    header = flags["header"] and flags["header"].lower()
    if header not in (None, "yes", "no") and not header.isdigit():
        raise InputError(f"--header takes yes, no or a row number, not {header!r}.")
    options["header"] = (
        None if header is None else int(header) if header.isdigit() else header == "yes"
    )
    further = (*flags.get("within", ()), *flags.get("repeated", ()))
    options["by"] = tuple(dict.fromkeys(flags["by"] + further))
    if flags.get("repeated") and flags["time"]:  # A subject has a curve for each condition.
        options["id"] = tuple(
            dict.fromkeys((*(flags["id"] or [flags["subject"]]), *flags["repeated"]))
        )
    return options


def _describe(data: xr.DataArray, by: tuple[str, ...], used: tuple[str, ...] = ()) -> None:
    """Say what was read."""
    curve = curve_dimension(data, by) if by else data.dims[0]
    axes = (
        wording.describe_axis(str(dim), data[dim])
        for dim in data.dims
        if dim not in (curve, "component")
    )
    _say(f"Read {plural(data.sizes[curve], 'curve')} at {' and '.join(axes)}.")
    if "component" in data.dims:
        _say(f"  components: {listing(data['component'].values)}")
    if "read_as" in data.attrs:
        _say(f"  layout: {data.attrs['read_as']}")
    if by:
        levels, members = group_curves(data, by, data.sizes[curve])
        shape = [len(own) for own in levels.values()]
        counts = members.counts.reshape(shape)
        coords = {name: axis(name, own) for name, own in levels.items()}
        _say("  " + wording.describe_cells(xr.DataArray(counts, coords, by)))
    if used and (unused := [n for n in _labels(data, curve) if n not in used]):
        _say(f"  columns left out: {listing(unused, 20)}")


def _labels(data: xr.DataArray, curve: Any) -> list[str]:
    return [str(n) for n, own in data.coords.items() if own.dims == (curve,) and n != curve]


def _factors(data: xr.DataArray, flags: Flags) -> tuple[str, ...]:
    """The between-subject factors: as given, or the only ones that can be meant."""
    if flags["by"] or flags["repeated"]:
        return tuple(name for name in flags["by"] if name not in flags["repeated"])
    if "group" in data.coords:
        return ("group",)
    taken = (*flags["id"], *flags["within"], flags["subject"])
    found = [name for name in _labels(data, data.dims[0]) if name not in taken]
    repeating = [
        n for n in found if not names_subjects(n) and 2 * len(set(data[n].values)) <= data[n].size
    ]
    if len(repeating) != 1:
        raise InputError(
            "Which column holds the groups? Name it with --by. Candidates: "
            f"{listing(repeating or found)}."
        )
    return tuple(repeating)


def _keep_levels(
    data: xr.DataArray, specs: tuple[str, ...], factors: tuple[str, ...]
) -> xr.DataArray:
    for spec in specs:
        name, _, rest = spec.partition("=")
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
            _say(f"Kept {plural(int(kept.sum()), 'curve')}: {name} {listing(levels[wanted], 30)}.")
        labels = pd.Categorical.from_codes(position[kept], levels[wanted])
        data = data.assign_coords({name: (dim, labels)})
    return data


def _prepare(file: str, flags: Flags) -> tuple[xr.DataArray, tuple[str, ...]]:
    """The curves, ready to test, and their between-subject factors."""
    gather = flags["repeated"] or flags["average"]
    if gather and not flags["subject"]:
        raise InputError(
            "--repeated and --average need --subject, the column that names each subject."
        )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DependenceWarning)  # The test says it, if it still holds.
        data = fdaxr.read_curves(file, **_reading(flags))
    by = _factors(data, flags)
    factors = tuple(dict.fromkeys(by + flags["within"] + flags["repeated"]))
    _describe(data, factors, (*factors, *flags["id"], flags["subject"]))
    data = _keep_levels(data, flags["levels"], factors)
    if flags["regrid"] is not None or flags["cycle"]:
        dim = (*flags["dim"], "time" if "time" in data.dims else str(data.dims[1]))[0]
        data = fdaxr.regrid(
            data, flags["regrid"], dim=dim, cycle=flags["cycle"], overlap=not flags["cycle"]
        )
        _say(f"Interpolated onto {wording.describe_axis(dim, data[dim])}.")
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
        _say(f"Gathered into {plural(len(data), 'subject')}.")
    return data, by


def _hypotheses(data: xr.DataArray, by: tuple[str, ...], flags: Flags) -> xr.DataArray:
    compared = tuple(name for name in by + flags["repeated"] if name not in flags["within"])
    name = flags["contrasts"]
    if name is None and flags["control"] is not None:
        name = "dunnett"
    elif name is None and flags["repeated"] and len(compared) > 1:
        name = "factorial"
    elif name is None:
        name = "equality" if flags["method"] == "gph" else "tukey"
    options = {"within": flags["within"]}
    if flags["control"] is not None:
        if name != "dunnett":
            raise InputError(f"--control goes with --contrasts dunnett, not {name}.")
        options["control"] = flags["control"].split(",") if len(compared) > 1 else flags["control"]
    return getattr(fdaxr.contrasts, name)(data, compared, **options)  # type: ignore[no-any-return]


def _test_options(flags: Flags, function: Any) -> Flags:
    """The flags that were given, as arguments of a test. None is ignored in silence."""
    if flags["intervals"] and flags["statistic"] == "integral":
        raise InputError(
            "The integral cannot say where curves differ. With --intervals, leave out --statistic."
        )
    names = ("statistic", "adjust", "sampler", "alpha", "n_resamples", "nan_policy", "cache")
    given = {name: flags[name] for name in names if flags.get(name) is not None}
    Options(**given)
    given |= {name: flags[name] for name in ("dim", "components", "across") if flags.get(name)}
    given |= {"statistic": "supremum"} if flags["intervals"] else {}
    accepted = inspect.signature(function).parameters
    if "method" in accepted:
        given["method"] = flags["method"]
        if given.get("adjust") == "bonferroni":
            del given["adjust"]
    for name in given.keys() - accepted.keys():
        flag = "intervals" if name == "statistic" and flags["intervals"] else name
        raise InputError(f"--{flag} does not apply to --method {flags['method']}. Leave it out.")
    return given | {"rng": flags["seed"]}


def _is_store(path: str | None) -> bool:
    return path is not None and path.rstrip("/").endswith(".zarr")


def _check_outputs(flags: Flags, *inputs: str | None) -> None:
    """Fail before the long work, not after it."""
    if flags["report"]:
        importlib.import_module("fdaxr._edges.text.report")
    if _is_store(flags["output"]):
        check_target(Place(flags["output"], None), flags["overwrite"])
    taken = {os.path.realpath(path) for path in inputs if path}
    for path in filter(None, (flags["output"], flags["report"])):
        if os.path.realpath(path) in taken:
            raise InputError(f"{path!r} is an input or another output. Choose another name.")
        taken.add(os.path.realpath(path))
        if not _is_store(path) and (os.path.isdir(path) or not Path(path).parent.is_dir()):
            raise InputError(f"Cannot write {path!r}. Name a file in a folder that exists.")


def _show(result: xr.Dataset, flags: Flags) -> None:
    path = None if _is_store(flags["output"]) else flags["output"]
    form = flags["format"] or Path(path or "").suffix.lower().lstrip(".")
    if form == "csv":
        text = output.as_csv(result, flags["intervals"])
        _say(wording.headline(result))
    else:
        text = output.as_json(result) if form == "json" else output.as_table(result)
    if path is None:
        click.echo(text, nl=False)
    else:
        Path(path).write_text(text, "utf-8")
    if _is_store(flags["output"]):
        fdaxr.save(result, flags["output"], overwrite=flags["overwrite"])
    if flags["report"]:
        fdaxr.report(result, flags["report"])
    for name in filter(None, (flags["output"], flags["report"])):
        _say(f"Wrote {name}.")


def _cluster(address: str | None) -> AbstractContextManager[Any]:
    if address is None:
        return nullcontext()
    distributed = require("distributed", "distributed", "--scheduler")
    try:
        client = distributed.Client(address, timeout=10)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address!r}. Start one with `dask scheduler`."
        ) from error
    if not client.nthreads():
        _say("The scheduler has no workers yet; waiting for one.")
    return client  # type: ignore[no-any-return]


def test(file: str, flags: Flags) -> None:
    """``fdaxr test``."""
    function = getattr(fdaxr, flags["method"], fdaxr.fanova)
    options = _test_options(flags, function)
    _check_outputs(flags, file, flags["labels"])
    with _cluster(flags["scheduler"]):
        data, by = _prepare(file, flags)
        named = flags["dim"] + flags["across"]
        vector = ("component",) if "component" in data.dims and "component" not in named else ()
        if components := tuple(dict.fromkeys(flags["repeated"] + flags["components"] + vector)):
            if function is fdaxr.fanova:
                raise InputError(
                    f"--method {flags['method']} takes scalar, independent curves. Use mgph."
                )
            options["components"] = components
        result = function(data, _hypotheses(data, by, flags), **options)
    if cached := result.attrs.get("cached_replicates"):
        _say(f"{cached:,} replicates came from the cache.")
    _show(result, flags)


def demo(flags: Flags) -> None:
    """``fdaxr demo``."""
    flags |= {"seed": 1 if flags["seed"] is None else flags["seed"]}
    flags["intervals"] |= flags["statistic"] is None and flags["format"] != "csv"
    options = _test_options(flags, fdaxr.mgph)
    _check_outputs(flags)
    data = fdaxr.simulate.demo()
    banner = "SIMULATED knee angles: A and B share their mean; C bends further in the swing phase."
    click.echo(banner, err=flags["format"] in ("csv", "json"))
    _describe(data, ("group",))
    _show(fdaxr.mgph(data, **options), flags)


def convert(file: str, store: str, flags: Flags) -> None:
    """``fdaxr convert``."""
    if os.path.realpath(file) == os.path.realpath(store):
        raise InputError("The store needs another name than the file.")
    fdaxr.convert(file, store, overwrite=flags["overwrite"], **_reading(flags))
    data = fdaxr.load(store)
    _describe(data, flags["by"] or ("group",) * ("group" in data.coords))
    _say(f"Wrote {store}, with the labels {listing(_labels(data, data.dims[0]))}.")
