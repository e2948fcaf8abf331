"""Build a Dask graph, and run it on whichever scheduler is current."""

import itertools
import pickle
import sys
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import dask
import dask.array as da
import dask.threaded
import numpy as np
from dask.base import optimize
from dask.callbacks import Callback
from dask.local import get_sync
from dask.sizeof import sizeof
from dask.task_spec import Alias, DataNode, List, Task, TaskRef
from dask.typing import Key
from dask.utils import funcname
from numpy.typing import DTypeLike

from fdaxr._core.arrays import Array, spans
from fdaxr._graph.progress import Progress
from fdaxr._graph.resources import active_client, on_worker, scheduler, single_threaded_blas

if TYPE_CHECKING:
    from distributed import Client

__all__ = ["Graph", "TaskRef"]

BigArray = Array | da.Array
_PIECE = 2**22  # bytes sent in one message; Dask warns at 10 MB
_MOST_FETCHED = 2**29  # bytes that a lazy object takes off the workers, so as to outlive them
_at_once = ContextVar("at_once", default=False)


class Results(NamedTuple):
    """What a graph gave."""

    fetched: list[Any]
    kept: list[Any]  # on a cluster, handles to results that stay on the workers


@contextmanager
def without_scheduler() -> Iterator[None]:
    """Run the tasks of all graphs as they are added: for many small tests within one task."""
    token = _at_once.set(True)
    try:
        yield
    finally:
        _at_once.reset(token)


def computed(array: BigArray) -> Array:
    """An array in memory. Unlike ``compute``, this is safe on a worker and beside any client."""
    if not isinstance(array, da.Array):
        return array
    get = scheduler()
    if on_worker() and (distributed := sys.modules["distributed"]).futures_of(array):
        get = distributed.get_client().get  # It gives up the worker's thread while it waits.
    return cast(Array, array.compute(scheduler=get))


def take_off_cluster(handles: list[Any], size: float) -> list[Any]:
    """Results that a run kept, fetched unless they are huge, so that they outlive the cluster."""
    client = active_client()
    return handles if client is None or size > _MOST_FETCHED else list(client.gather(handles))


def _held(array: da.Array) -> Iterator[tuple[Key, object]]:
    """The large values within a lazy array of ours, which should not travel within a graph."""
    for layer in array.dask.layers.values():
        for key, task in layer.items() if layer.is_materialized() else ():
            if isinstance(task, DataNode) and sizeof(task.value) > 2**16:
                yield key, task.value


def sent_ahead(array: BigArray) -> BigArray:
    """The same array, with the data that its graph holds put on the active cluster."""
    if not isinstance(array, da.Array) or active_client() is None or not any(_held(array)):
        return array
    graph = Graph()
    return graph.array(
        graph.blocks(array, dict(enumerate(array.chunks))), array.chunks, array.dtype
    )


def _call(function: Callable[..., object], *args: object) -> object:
    with single_threaded_blas():
        return function(*args)


def _unpickle(pieces: list[bytes]) -> object:
    return pickle.loads(b"".join(pieces))


def _nothing(_: object) -> None:
    """Mark a task as done without holding on to its result."""


def _join_pairwise(function: Callable[[Any, Any], object], parts: Sequence[object]) -> object:
    if len(parts) == 1:
        return parts[0]
    middle = len(parts) // 2
    return function(
        _join_pairwise(function, parts[:middle]), _join_pairwise(function, parts[middle:])
    )


class Graph:
    """Tasks for the active cluster, or for this process if there is none or `local` is set.

    `tiny` work is done at once, which takes less time than waking another thread. A `lazy` graph
    becomes a Dask array. It holds its own data, so any scheduler can run it later.
    """

    def __init__(self, *, local: bool = False, tiny: bool = False, lazy: bool = False) -> None:
        self._at_once = _at_once.get()
        client = None if self._at_once else active_client()
        self._client = None if local or lazy else client
        self._get = dask.threaded.get if client or self._at_once else scheduler()
        self._at_once |= tiny and self._get in (dask.threaded.get, get_sync)
        self._token = uuid.uuid4().hex
        self._tasks: dict[Any, Any] = {}  # or, if they are run at once, their results
        self._steps: list[Key] = []

    def _key(self, name: str) -> tuple[str, int]:
        return f"{name.strip('_')}-{self._token}", len(self._tasks)

    def _value(self, argument: object) -> object:
        if isinstance(argument, list):
            return [self._value(item) for item in argument]
        return self._tasks[argument.key] if isinstance(argument, TaskRef) else argument

    def add(self, function: Callable[..., object], *args: object, step: bool = False) -> TaskRef:
        """A call. References among `args`, alone or in lists, stand for their results.

        A `step` counts toward the progress bar.
        """
        if self._at_once:
            return self.put(function(*map(self._value, args)))
        key = self._key(funcname(function))
        nested = (List(*arg) if isinstance(arg, list) else arg for arg in args)
        self._tasks[key] = Task(key, _call, function, *nested)
        if step:
            self._steps.append(key)
        return TaskRef(key)

    def put(self, value: object) -> TaskRef:
        """A value that tasks share, or a result that an earlier run kept.

        On a cluster it travels once, outside the graph. It goes as small tasks, not by
        `scatter`, so the scheduler can restore it when a worker dies.
        """
        if isinstance(value, TaskRef):
            self._tasks[value.key] = value
            return TaskRef(value.key)
        if self._client is None:
            key = self._key("data")
            self._tasks[key] = value if self._at_once else DataNode(key, value)
            return TaskRef(key)
        data = pickle.dumps(value, pickle.HIGHEST_PROTOCOL)
        pieces = [
            self._client.submit(bytes, data[at], pure=False) for at in spans(len(data), _PIECE)
        ]
        return self.add(_unpickle, [self.put(piece) for piece in pieces])

    def blocks(self, array: BigArray, sizes: Mapping[int, int | tuple[int, ...]]) -> list[TaskRef]:
        """An array in blocks, in C order. Along each axis: a size, all sizes, or else whole."""
        chunks = tuple(sizes.get(axis, -1) for axis in range(array.ndim))
        if isinstance(array, da.Array) and on_worker():
            array = computed(array) if sys.modules["distributed"].futures_of(array) else array
        if not isinstance(array, da.Array):
            cuts = (
                spans(length, length if size == -1 else size)
                if isinstance(size, int)
                else [slice(*ends) for ends in itertools.pairwise(np.cumsum([0, *size]))]
                for size, length in zip(chunks, array.shape, strict=True)
            )
            return [self.put(array[index]) for index in itertools.product(*cuts)]
        lazy: da.Array = array.rechunk(chunks)
        held = {key: Alias(key, self.put(value).key) for key, value in _held(lazy) if self._client}
        if not held:
            (lazy,) = optimize(lazy)
        self._tasks.update({**lazy.__dask_graph__(), **held})
        keys = [(lazy.name, *index) for index in np.ndindex(*lazy.numblocks)]
        # Fusing leaves an alias in each block's name, which would run as a task of its own.
        return [TaskRef(t.target if isinstance(t := self._tasks[k], Alias) else k) for k in keys]

    def fold(
        self, function: Callable[[Any, Any], object], parts: Sequence[TaskRef], width: int = 2
    ) -> TaskRef:
        """Join parts pairwise, `width` in a task, in an order that no scheduler can change."""
        while len(parts) > 1:
            groups = (list(parts[at]) for at in spans(len(parts), width))
            parts = [self.add(_join_pairwise, function, g) if g[1:] else g[0] for g in groups]
        return parts[0]

    def array(
        self, parts: Sequence[TaskRef], chunks: tuple[tuple[int, ...], ...], dtype: DTypeLike
    ) -> da.Array:
        """The Dask array whose blocks, in C order, are the results of `parts`."""
        name = self._key("array")[0] + f"-{uuid.uuid4().hex}"
        tasks = dict(self._tasks)
        for index, part in zip(np.ndindex(*map(len, chunks)), parts, strict=True):
            tasks[name, *index] = Alias((name, *index), part.key)
        return da.Array(tasks, name, chunks, meta=np.empty((0,) * len(chunks), dtype))

    def run(
        self, fetch: Sequence[TaskRef], progress: Progress, stage: str, keep: Sequence[TaskRef] = ()
    ) -> Results:
        """The results of `fetch` and of `keep`."""
        keys = [part.key for part in (*fetch, *keep)]
        if self._at_once or not keys:
            results = [self._tasks[key] for key in keys]
            return Results(results[: len(fetch)], results[len(fetch) :])
        progress.begin(stage, len(self._steps))
        if self._client is not None:
            return self._run_on_cluster(self._client, keys, len(fetch), progress)
        steps, options = set(self._steps), {}
        if progress.shown:
            count = (None, None, None, lambda key, *_: progress.advance(key in steps), None)
            options["callbacks"] = [*Callback.active, count]
        with single_threaded_blas():
            results = list(self._get(self._tasks, keys, **options))
        return Results(results[: len(fetch)], results[len(fetch) :])

    def _run_on_cluster(
        self, client: "Client", keys: list[Key], fetched: int, progress: Progress
    ) -> Results:
        from distributed import wait

        marks = [self.add(_nothing, TaskRef(key)).key for key in self._steps if progress.shown]
        futures = client.get(self._tasks, keys + marks, sync=False)
        results, steps, counted = futures[: len(keys)], futures[len(keys) :], 0
        try:
            # Short waits leave room for the bar, for Ctrl-C, and for an early error.
            while not all(future.done() for future in results):
                with suppress(TimeoutError), client.as_current():
                    wait([future for future in results if not future.done()], timeout=0.25)
                client.gather([future for future in results if future.status == "error"])
                done = sum(future.done() for future in steps)
                progress.advance(done - counted)
                counted = done
            client.gather([future for future in results if future.status != "finished"])
            return Results(client.gather(results[:fetched]), results[fetched:])
        except BaseException:
            with suppress(Exception):
                client.cancel(futures)
            raise
