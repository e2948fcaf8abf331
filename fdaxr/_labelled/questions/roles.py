"""Which factors and components a test has, where its hypotheses or its data settle that."""

from dataclasses import replace

import xarray as xr

from fdaxr._errors import InputError, listing, unknown
from fdaxr._labelled.inputs.arranging import check_curves
from fdaxr._labelled.inputs.layout import Roles, lines_of
from fdaxr._labelled.questions.builders import BUILDERS
from fdaxr._labelled.results.datasets import stored_roles

# An attribute that marks conditions of the same subjects: on their coordinate, from
# `per_subject`, and on contrasts, from the builders `paired` and `repeated`.
WITHIN = "within_subjects"
_OF_CONDITIONS = {"paired": "tukey", "repeated": "factorial"}
_DEFAULT = ("group",)


def settle_roles(
    data: xr.DataArray | xr.Dataset,
    hypotheses: str | xr.DataArray,
    roles: Roles,
    *,
    subjects: bool = False,
) -> tuple[str | xr.DataArray, Roles]:
    """A builder's name or a contrast array, and the roles that go with it."""
    stored = isinstance(data, xr.Dataset) and "kind" in data.attrs and "by" in data.attrs
    if not stored:
        data = check_curves(data)
    if isinstance(hypotheses, xr.DataArray):
        return hypotheses, _roles_of_array(data, hypotheses, roles)
    known = (*BUILDERS, *_OF_CONDITIONS)
    if not isinstance(hypotheses, str):
        raise InputError(
            f"Hypotheses are a builder's name ({listing(known)}) or a labelled array from "
            f"fdaxr.contrasts, not {type(hypotheses).__name__}. See contrasts.custom."
        )
    if hypotheses not in known:
        raise unknown("family of hypotheses", hypotheses, known)
    if hypotheses == "each" and roles.by == _DEFAULT and "group" not in data.coords and not stored:
        return hypotheses, replace(roles, by=())
    if hypotheses in _OF_CONDITIONS and subjects:
        return _OF_CONDITIONS[hypotheses], roles
    if hypotheses in _OF_CONDITIONS:
        return _OF_CONDITIONS[hypotheses], _roles_of_conditions(data, hypotheses, roles)
    if roles.by == _DEFAULT and isinstance(data, xr.Dataset):
        by = stored_roles(data).by
        if "group" in by and len(by) > 1 and hypotheses != "factorial":
            raise InputError(
                f"The cells are those of {listing(by)}, but `by` is 'group'. To compare all "
                f"cells, pass by={list(by)}. For 'group' alone, start from the curves, or see "
                "`within` in fdaxr.contrasts."
            )
        return hypotheses, replace(roles, by=by)
    return hypotheses, _with_components(roles, _marked(data), roles.by)


def _marked(data: xr.DataArray | xr.Dataset) -> tuple[str, ...]:
    return tuple(str(dim) for dim in data.dims if dim in data.coords and WITHIN in data[dim].attrs)


def _with_components(roles: Roles, conditions: tuple[str, ...], used: tuple[str, ...]) -> Roles:
    """Conditions that have no role yet become components, if the hypotheses use any of them."""
    free = tuple(
        dim for dim in conditions if dim not in roles.dim + roles.across + roles.components
    )
    return replace(roles, components=roles.components + free) if set(free) & set(used) else roles


def _roles_of_array(
    data: xr.DataArray | xr.Dataset, contrasts: xr.DataArray, roles: Roles
) -> Roles:
    dims = tuple(str(dim) for dim in contrasts.dims if dim != "contrast")
    for name, coord in data.coords.items():
        picked = name in contrasts.coords and not contrasts[name].ndim
        if picked and coord.ndim and name not in ("contrast", "block"):
            raise InputError(
                f"The contrasts were selected at one level of {name!r}, but would apply to "
                f"all. Select with a list, .sel({name}=[label]), or select the curves too."
            )
    if isinstance(data, xr.DataArray):
        declared = tuple(name for name in lines_of(contrasts, WITHIN) if name in data.dims)
        roles = _with_components(roles, tuple(dict.fromkeys(declared + _marked(data))), dims)
    components = set(roles.components)
    if roles.by != _DEFAULT and set(roles.by) - components != set(dims) - components:
        raise InputError(
            f"The contrasts are over {listing(dims)}, but `by` names {listing(roles.by)}. "
            "Leave `by` out: it follows from the contrasts."
        )
    same = roles.by != _DEFAULT and set(roles.by) == set(dims)
    return roles if same else replace(roles, by=dims)


def _roles_of_conditions(data: xr.DataArray | xr.Dataset, name: str, roles: Roles) -> Roles:
    """For "paired" and "repeated": the conditions join `by`."""
    conditions = tuple(dim for dim in _marked(data) if dim not in roles.dim + roles.across)
    if isinstance(data, xr.Dataset):
        conditions = conditions or stored_roles(data).components
    taken = {"curve", *(roles.dim or ["time"]), *roles.across}
    others = tuple(str(dim) for dim in data.dims if dim not in taken)
    conditions = conditions or roles.components or (others if len(others) == 1 else ())
    if not conditions:
        raise InputError(
            f"{name!r} compares conditions that are a dimension of the curves. Name it in "
            "`components`, or make it with fdaxr.per_subject. If each curve is a row, use "
            f"{_OF_CONDITIONS[name]!r} with `by` and `subject`."
        )
    between = tuple(factor for factor in roles.by if factor not in conditions)
    if between == _DEFAULT and (name == "paired" or "group" not in data.coords):
        between = ()
    if name == "paired" and between:
        raise InputError(
            f"To compare the conditions apart for each {listing(between)}, pass "
            "contrasts.paired(..., within=...). For a mixed design, use 'repeated'."
        )
    return replace(_with_components(roles, conditions, conditions), by=between + conditions)
