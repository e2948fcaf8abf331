"""Which points touch: those side by side on the grid, or as an adjacency says."""

import itertools
import math
import re
from collections.abc import Mapping

import numpy as np
import pandas as pd
import scipy.sparse
import xarray as xr

from fdaxr._core.arrays import Array
from fdaxr._core.statistics.definition import Neighbours
from fdaxr._errors import InputError, listing
from fdaxr._labelled.inputs.grid import breaks, is_ordered
from fdaxr._labelled.inputs.layout import Layout

_FORMS = (
    "a square DataArray or DataFrame labelled on both sides, a dict of each label's neighbours, "
    "or the matrix and names that MNE's find_ch_adjacency gives"
)
_SENSORS = re.compile("ch|chan.*|electrode.*|sensor.*")


def _chain(labels: pd.Index) -> scipy.sparse.sparray:
    steps = np.flatnonzero(~breaks(labels))
    return scipy.sparse.coo_array((np.ones(len(steps)), (steps, steps + 1)), (len(labels),) * 2)


def _labelled(table: pd.DataFrame, layout: Layout) -> tuple[str, scipy.sparse.sparray]:
    """The dimension whose labels the table has, and the table in their order."""
    rows, columns = (
        pd.Index([str(label) for label in side]) for side in (table.index, table.columns)
    )
    if not (rows.is_unique and columns.is_unique):
        raise InputError("`adjacency` lists a label twice.")
    wanted = {dim: [str(label) for label in layout.labels(dim)] for dim in layout.domain}
    dim = max(
        wanted, key=lambda d: (d == table.index.name, rows.isin(wanted[d]).sum() / len(wanted[d]))
    )
    if lacking := [label for label in wanted[dim] if label not in rows or label not in columns]:
        raise InputError(
            f"`adjacency` lacks {listing(lacking)} of {dim!r}. It must name every label of one "
            f"dimension in `dim`, which is {listing(layout.domain)}."
        )
    values = table.to_numpy(float)[
        np.ix_(rows.get_indexer(wanted[dim]), columns.get_indexer(wanted[dim]))
    ]
    return dim, scipy.sparse.coo_array(values)


def _as_table(adjacency: object) -> pd.DataFrame | None:
    if isinstance(adjacency, xr.DataArray) and adjacency.ndim == 2 and adjacency.indexes:
        labels = [
            adjacency.indexes.get(dim, next(iter(adjacency.indexes.values())))
            for dim in adjacency.dims
        ]
        return pd.DataFrame(adjacency.values, *labels)
    if isinstance(adjacency, Mapping):
        names = list(dict.fromkeys([*adjacency, *itertools.chain(*adjacency.values())]))
        return pd.DataFrame(
            [[b in adjacency.get(a, ()) for b in names] for a in names], names, names
        )
    if isinstance(adjacency, tuple) and len(adjacency) == 2 and scipy.sparse.issparse(adjacency[0]):
        matrix, names = adjacency
        return pd.DataFrame(matrix.toarray(), names, names)
    return adjacency if isinstance(adjacency, pd.DataFrame) else None


def _bare(adjacency: object, layout: Layout) -> tuple[str | None, scipy.sparse.sparray]:
    """A matrix goes by position: over one dimension, or over all points as the curves had them."""
    try:
        matrix = scipy.sparse.csr_array(adjacency).astype(float)
    except (TypeError, ValueError) as error:
        raise InputError(f"`adjacency` is {_FORMS}.") from error
    fitting = [dim for dim in layout.domain if matrix.shape == (len(layout.labels(dim)),) * 2]
    fitting = [dim for dim in fitting if dim != "time"] or fitting

    def order(dim: str) -> Array:
        return layout.order.get(dim, np.arange(len(layout.labels(dim))))

    if len(fitting) == 1 and fitting[0] not in layout.given_order.keys() - layout.order.keys():
        return fitting[0], matrix[order(fitting[0])][:, order(fitting[0])]
    if (
        not fitting
        and matrix.shape == (layout.size(layout.domain),) * 2
        and layout.given_order.keys() <= layout.order.keys()
    ):
        dims = layout.given_dims or layout.domain
        places = np.arange(matrix.shape[0]).reshape(layout.shape(dims))[np.ix_(*map(order, dims))]
        places = places.transpose([dims.index(dim) for dim in layout.domain]).ravel()
        return None, matrix[places][:, places]
    raise InputError(
        f"`adjacency` has shape {matrix.shape} and no labels, and it is unclear how it fits the "
        f"domain {dict(zip(layout.domain, layout.shape(layout.domain), strict=True))}. Name its "
        f"dimension in `dim`, and pass {_FORMS}."
    )


def find_neighbours(layout: Layout, adjacency: object) -> Neighbours:
    """Points touch if they differ in one dimension only, and are neighbours there."""
    dim, given = None, None
    if adjacency is not None:
        table = _as_table(adjacency)
        dim, given = _bare(adjacency, layout) if table is None else _labelled(table, layout)
        if not np.isfinite(given.data).all():
            raise InputError("`adjacency` holds NaN. Put 0 where labels are no neighbours.")
    whole: scipy.sparse.sparray = given
    shape = layout.shape(layout.domain)
    if given is None or dim is not None:
        parts = []
        for axis, name in enumerate(layout.domain):
            unordered = not is_ordered(layout.labels(name)) and len(shape) > 1 and name != "time"
            if (
                name != dim
                and shape[axis] > 1
                and (unordered or _SENSORS.fullmatch(name.casefold()))
            ):
                raise InputError(
                    f"Nothing says which labels of {name!r} are neighbours. Pass `adjacency`, or "
                    f"let each have its own clusters with across={name!r}."
                )
            before, after = (
                scipy.sparse.eye_array(math.prod(s)) for s in (shape[:axis], shape[axis + 1 :])
            )
            along = given if name == dim else _chain(layout.labels(name))
            parts.append(scipy.sparse.kron(scipy.sparse.kron(before, along, "coo"), after, "csr"))
        whole = sum(parts[1:], parts[0])
    upper = scipy.sparse.triu(abs(whole) + abs(whole.T), 1, "csr") > 0
    both = scipy.sparse.csr_array(upper + upper.T)
    return Neighbours(both.indptr.astype(np.int64), both.indices.astype(np.int64))
