"""The three commands."""

import inspect
import os
import tempfile
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext

import click
import pandas as pd
import xarray as xr

import fdaxr
from fdaxr._core.statistics import STATISTICS
from fdaxr._edges.command.outputs import check_outputs, show
from fdaxr._edges.command.preparing import (
    Flags,
    interpolated,
    labels_of,
    prepare,
    reading,
    reshaped,
    say,
    say_what_was_read,
    source_of,
)
from fdaxr._edges.flag_words import in_flags
from fdaxr._edges.readers import check_apart
from fdaxr._edges.storage.places import Place, check_format, check_target
from fdaxr._errors import InputError, listing, require
from fdaxr._labelled.inputs.factors import level_codes
from fdaxr._labelled.inputs.subjects import varies_within
from fdaxr._labelled.questions.options import Options

_OPTIONS = (
    "statistic", "adjust", "sampler", "alpha", "n_resamples", "nan_policy", "cache", "weights",
    "slope", "threshold",
)  # fmt: skip


def _hypotheses(
    data: xr.DataArray, by: tuple[str, ...], flags: Flags
) -> tuple[str | xr.DataArray, Flags]:
    """The hypotheses, and the arguments that go with them."""
    compared = tuple(name for name in by + flags["repeated"] if name not in flags["within"])
    name = flags["contrasts"]
    if name is None and flags["control"] is not None:
        name = "dunnett"
    elif name is None and not compared:
        name = "each"
    elif (
        name is None
        and len(compared) > 1
        and (flags["repeated"] or _is_mixed(data, compared, flags))
    ):
        name = "factorial"
    elif name is None:
        name = "equality" if flags["method"] == "gph" else "tukey"
    options = {"within": flags["within"]}
    if flags["control"] is not None:
        if name != "dunnett":
            raise InputError(f"--control goes with --contrasts dunnett, not {name}.")
        options["control"] = flags["control"].split(",") if len(compared) > 1 else flags["control"]
    if name == "each":
        return name, {"by": compared + flags["within"]}
    return getattr(fdaxr.contrasts, name)(data, compared, **options), {}


def _is_mixed(data: xr.DataArray, factors: Sequence[str], flags: Flags) -> bool:
    if not flags["subject"] or flags["average"]:
        return False
    who = level_codes(data, flags["subject"]).codes
    return any(varies_within(level_codes(data, name).codes, who) for name in factors)


def _test_options(flags: Flags, function: Callable[..., object]) -> Flags:
    """The flags that were given, as arguments of a test. None is ignored in silence."""
    given = {name: flags[name] for name in _OPTIONS if flags.get(name) is not None}
    given |= {"covariates": flags["covariates"]} if flags.get("covariates") else {}
    needing = (
        "margin" if flags["margin"] is not None else "intervals" if flags["intervals"] else None
    )
    kind = STATISTICS[Options(**given).statistic]
    if needing and "statistic" not in given:
        given["statistic"] = "supremum"
    elif needing and not (kind.has_bands or (kind.clusters and needing == "intervals")):
        raise InputError(
            f"--statistic {given['statistic']} cannot say where, or by how much, curves differ. "
            f"With --{needing}, leave out --statistic."
        )
    if flags["margin"] is not None and not flags["margin"] > 0:
        raise InputError("--margin must be positive. It applies on both sides.")
    given |= {name: flags[name] for name in ("dim", "components", "across") if flags.get(name)}
    if flags.get("adjacency"):
        given["adjacency"] = _adjacency(flags["adjacency"])
    accepted = inspect.signature(function).parameters
    if "method" in accepted:
        given["method"] = flags["method"]
        if given.get("adjust") == "bonferroni":
            del given["adjust"]
    for name in given.keys() - accepted.keys():
        flag = (
            needing if name == "statistic" and needing else name.replace("covariates", "covariate")
        )
        raise InputError(f"--{flag} does not apply to --method {flags['method']}. Leave it out.")
    # Other tests take the curves as they are, and warn if they share a subject.
    gathered = flags.get("repeated") or flags.get("average")
    if (
        flags.get("subject")
        and not gathered
        and "subject" in accepted
        and flags["sampler"] != "exact"
    ):
        given["subject"] = flags["subject"]
    return given | {"rng": flags["seed"]}


def _adjacency(path: str) -> pd.DataFrame:
    try:
        return pd.read_csv(
            path,
            sep=None,
            engine="python",
            index_col=0,
            keep_default_na=False,
            encoding="utf-8-sig",
        ).astype(float)
    except ValueError as error:
        raise InputError(
            "--adjacency is a square table of 0 and 1, with the labels in its first row and column."
        ) from error


def _cluster(address: str | None) -> AbstractContextManager[object]:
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
        say("The scheduler has no workers yet; waiting for one.")
    return client  # type: ignore[no-any-return]


def test(files: Sequence[str], flags: Flags) -> None:
    """``fdaxr test``."""
    ours = flags["method"] in ("gph", "mgph")
    function = getattr(fdaxr, flags["method"] if ours else "fanova")
    options = _test_options(flags, function)
    check_outputs(flags, *files, flags["labels"], flags["adjacency"])
    with _cluster(flags["scheduler"]):
        data, by = prepare(files, flags)
        named = flags["dim"] + flags["across"]
        vector = ("component",) if "component" in data.dims and "component" not in named else ()
        if components := tuple(dict.fromkeys(flags["repeated"] + flags["components"] + vector)):
            if not ours:
                raise InputError(
                    f"--method {flags['method']} takes scalar, independent curves. Use mgph."
                )
            options["components"] = components
        hypotheses, further = _hypotheses(data, by, flags)
        result = function(data, hypotheses, **options, **further)
    if cached := result.attrs.get("cached_replicates"):
        say(f"{cached:,} replicates came from the cache.")
    show(result.assign_attrs(warnings=in_flags(result.attrs["warnings"])), flags)


def demo(flags: Flags) -> None:
    """``fdaxr demo``."""
    flags |= {"seed": 1 if flags["seed"] is None else flags["seed"]}
    flags["intervals"] |= flags["statistic"] is None and flags["format"] != "csv"
    options = _test_options(flags, fdaxr.mgph)
    check_outputs(flags)
    data = fdaxr.simulate.demo()
    banner = "SIMULATED knee angles: A and B share their mean; C bends further in the swing phase."
    click.echo(banner, err=flags["format"] in ("csv", "json"))
    say_what_was_read(data, ("group",))
    show(fdaxr.mgph(data, **options), flags)


def convert(files: Sequence[str], store: str, flags: Flags) -> None:
    """``fdaxr convert``."""
    target, source = Place(store, None), source_of(files)
    check_apart([*files, flags["labels"]], target)
    check_format(store, "a store", (".zarr",))
    if flags["split"] is None and not flags["stack"]:
        fdaxr.convert(source, store, overwrite=flags["overwrite"], **reading(flags))
    else:
        check_target(target, flags["overwrite"])
        parent = os.path.dirname(target.path) if target.local else None
        with tempfile.TemporaryDirectory(prefix=".fdaxr-", dir=parent) as scratch:
            fdaxr.convert(source, f"{scratch}/whole.zarr", **reading(flags))
            data = interpolated(reshaped(fdaxr.load(f"{scratch}/whole.zarr"), flags), flags)
            fdaxr.convert(data, store, overwrite=flags["overwrite"], by=flags["by"])
    data = fdaxr.load(store)
    say_what_was_read(data, flags["by"] or ("group",) * ("group" in data.coords))
    say(f"Wrote {store}, with the labels {listing(labels_of(data))}.")
