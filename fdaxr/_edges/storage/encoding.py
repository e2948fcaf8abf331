"""Labels and attributes of any ordinary type, in the few types that zarr and JSON keep safely.

Each variable is stored so that plain xarray can read it, with a recipe that restores it exactly.
The recipes and tags are part of the store format: add to them, but never change one.
"""

import datetime as dt
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fdaxr._core.arrays import Array, spans
from fdaxr._errors import InputError
from fdaxr._graph.tasks import computed

TEXT = np.dtypes.StringDType()


def to_json(value: object) -> object:
    """A value as JSON: itself if it is simple, otherwise ``[tag, *parts]``."""
    if isinstance(value, np.generic) and value.dtype.kind not in "mM":
        value = value.item()
    if value is None or isinstance(value, bool | str):
        return value
    if value is pd.NA or value is pd.NaT:
        return [str(value)]
    match value:
        case int():
            return value if abs(value) < 2**53 else ["int", str(value)]
        case float():
            return value if math.isfinite(value) else ["float", str(value)]
        case list() | tuple():
            return ["list" if isinstance(value, list) else "tuple", *map(to_json, value)]
        case dict():
            return ["dict", *map(to_json, value.items())]
        case np.ndarray():
            return ["array", value.dtype.str, to_json(value.tolist())]
        case bytes():
            return ["bytes", value.hex()]
        case dt.datetime() | np.datetime64():
            stamp = pd.Timestamp(value)
            return ["timestamp", stamp.isoformat(), stamp.tz and str(stamp.tz)]
        case dt.timedelta() | np.timedelta64():
            return ["timedelta", str(pd.Timedelta(value))]
        case dt.date() | dt.time():
            return [type(value).__name__, value.isoformat()]
        case pd.Interval():
            return ["interval", to_json(value.left), to_json(value.right), value.closed]
        case pd.Period():
            return ["period", value.ordinal, value.freqstr]
    raise InputError(f"Cannot store {value!r}, a {type(value).__name__}. Convert it to text first.")


_READERS: dict[str, Any] = {
    "<NA>": lambda: pd.NA,
    "NaT": lambda: pd.NaT,
    "int": int,
    "float": float,
    "list": lambda *items: list(items),
    "tuple": lambda *items: items,
    "dict": lambda *items: dict(items),
    "array": lambda dtype, items: np.array(items, dtype),
    "bytes": bytes.fromhex,
    "timestamp": lambda text, zone: (
        pd.Timestamp(text).tz_convert(zone) if zone else pd.Timestamp(text)
    ),
    "timedelta": pd.Timedelta,
    "date": dt.date.fromisoformat,
    "time": dt.time.fromisoformat,
    "interval": pd.Interval,
    "period": lambda ordinal, freq: pd.Period(ordinal=ordinal, freq=freq),
}


def from_json(value: Any) -> Any:
    """The inverse of `to_json`."""
    return _READERS[value[0]](*map(from_json, value[1:])) if isinstance(value, list) else value


def _objects(items: Sequence[object]) -> Array:
    return np.fromiter(items, object, len(items))


def encode(variable: xr.Variable) -> tuple[Any, Array | None, dict[str, Any]]:
    """Storable values, a mask of the missing ones if they need one, and the recipe."""
    dtype: Any = variable.dtype
    if isinstance(dtype, np.dtype) and dtype.kind in "biufcmM":
        return (
            variable.data,
            None,
            {"as": "time" if dtype.kind in "mM" else "is", "dtype": dtype.str},
        )
    if isinstance(dtype, np.dtype) and dtype.kind in "UT":
        name = "T" if dtype.kind == "T" else dtype.str
        return variable.values.astype(TEXT), None, {"as": "text", "dtype": name}
    if isinstance(dtype, np.dtype):
        items: Any = variable.values.ravel().astype(object)
    else:
        items = variable.to_index().array
    missing = np.asarray(pd.isna(items))
    mask = missing.reshape(variable.shape) if missing.any() else None
    if isinstance(dtype, pd.DatetimeTZDtype):
        utc = np.asarray(items.tz_convert(None))
        return utc, None, {"as": "time", "dtype": utc.dtype.str, "zone": str(dtype.tz)}
    if dtype.kind in "biuf":
        return (
            items.to_numpy(dtype.numpy_dtype, na_value=0),
            mask,
            {"as": "masked", "dtype": str(dtype)},
        )

    recipe: dict[str, Any] = {
        "as": "levels",
        "dtype": dtype.str if dtype.kind == "S" else str(dtype),
    }
    if isinstance(dtype, pd.CategoricalDtype):
        codes, levels = items.codes, dtype.categories
        recipe |= {"ordered": bool(dtype.ordered), "categories": str(levels.dtype)}
    else:
        if type(items[0] if len(items) else None).__module__.startswith("cftime"):
            return variable.values, None, {"as": "cftime"}
        codes, levels = pd.factorize(items)
        recipe["missing"] = to_json(items[missing.argmax()]) if missing.any() else None
    texts = np.array([*map(str, levels), ""], TEXT)
    if len(set(texts[:-1])) < len(levels):
        raise InputError(
            "Some labels look alike but differ in type, such as 1 and '1'. Unify them."
        )
    if "ordered" in recipe or not all(isinstance(level, str) for level in levels):
        recipe["levels"] = [to_json(level) for level in levels]
    else:
        recipe["as"] = "text"
    return texts[codes].reshape(variable.shape), mask, recipe


def _fits(stored: xr.Variable, recipe: dict[str, Any]) -> bool:
    """Whether values are still of the kind that the recipe was made for."""
    kinds = {"time": "mM", "masked": "biuf", "text": "OTU", "levels": "OTU"}
    return stored.dtype.kind in kinds.get(recipe["as"], "")


def _level_codes(stored: xr.Variable, levels: list[object]) -> Array:
    texts, flat = pd.Index(list(map(str, levels)), object), stored.data.reshape(-1)
    codes = np.empty(len(flat), np.int32)
    for at in spans(len(flat), 2**19):
        codes[at] = texts.get_indexer(np.asarray(computed(flat[at])).astype(object))
    return codes


def decode(stored: xr.Variable, mask: Array | None, recipe: dict[str, Any]) -> Any:
    """The inverse of `encode`, which loses nothing if the values were edited since.

    Lazy values stay lazy where their type allows.
    """
    how, dtype, data = recipe["as"], recipe.get("dtype", ""), stored.data
    if not _fits(stored, recipe):
        return data.astype(object) if stored.dtype.kind == "T" else data
    if how == "time":
        exact = stored.chunks or np.array_equal(data.astype(dtype), data, equal_nan=True)
        values = data.astype(dtype) if exact else data
        if "zone" not in recipe:
            return values
        return pd.DatetimeIndex(computed(values), tz="UTC").tz_convert(recipe["zone"])
    if how == "text" and mask is None and dtype.startswith(("<U", "T", "object")):
        if dtype.startswith("<U"):  # Lazy text stays objects, as its length is unknown.
            longest = 0 if stored.chunks else max(map(len, data.ravel().tolist()), default=0)
            dtype = "object" if stored.chunks else f"<U{max(longest, int(dtype[2:]))}"
        return data.astype(object).astype(TEXT if dtype == "T" else dtype)
    if mask is not None:  # A label that has been filled in is no longer missing.
        mask = mask & (computed(data) == (0 if how == "masked" else ""))
    items = None
    if how == "levels":
        levels = [from_json(level) for level in recipe["levels"]]
        codes = _level_codes(stored, levels)
        if ((codes < 0) & (True if mask is None else ~mask.ravel())).any():
            dtype = "object"  # New labels are text.
        elif "ordered" in recipe:
            codes = codes if mask is None else np.where(mask, -1, codes)
            categories = pd.Index(levels, recipe["categories"], tupleize_cols=False)
            return pd.Categorical.from_codes(codes, categories, recipe["ordered"])
        else:
            items = _objects([*levels, None])[codes].reshape(stored.shape)
    if items is None:
        items = computed(data).astype(object)
    if mask is not None:
        items[mask] = from_json(recipe.get("missing"))
    if dtype.startswith(("object", "|S", "<U")):
        return items.astype(dtype if dtype.startswith("|S") else object)
    same = how != "masked" or pd.api.types.pandas_dtype(dtype).numpy_dtype == stored.dtype
    return pd.array(items, dtype if same else None)
