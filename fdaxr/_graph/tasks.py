"""Build a Dask graph, and run it on whichever scheduler is current."""

import pickle
import uuid
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import dask
import dask.array as da
import dask.threaded
import numpy as np
from dask.base import get_scheduler, optimize
from dask.callbacks import Callback
from dask.local import get_sync
from dask.task_spec import Alias, DataNode, List, Task, TaskRef
from dask.utils import funcname

from fdaxr._core.arrays import Array, spans
from fdaxr._graph.progress import Progress
from fdaxr._graph.resources import active_client, single_threaded_blas

__all__ = ["Graph", "TaskRef"]

_PIECE = 2**22  # bytes sent in one message; Dask warns at 10 MB


def _call(function: Callable[..., Any], *args: Any) -> Any:
    with single_threaded_blas():
        return function(*args)


def _unpickle(pieces: list[bytes]) -> Any:
    return pickle.loads(b"".join(pieces))


def _nothing(_: Any) -> None:
    """Mark a task as done without holding on to its result."""


class Graph:
    """Tasks for the active cluster, or for this process if there is none or `local` is set.

    `tiny` work stays in the caller's thread, where it takes less time than waking another.
    """

    def __init__(self, *, local: bool = False, tiny: bool = False) -> None:
        client = active_client()
        self._client: Any = None if local else client
        self._get: Any = (None if client else get_scheduler()) or dask.threaded.get
        if tiny and self._get is dask.threaded.get:
            self._get = get_sync
        self._token = uuid.uuid4().hex
        self._tasks: dict[Any, Any] = {}
        self._steps: list[Any] = []

    def _key(self, name: str) -> tuple[str, int]:
        return f"{name.strip('_')}-{self._token}", len(self._tasks)

    def add(self, function: Callable[..., Any], *args: Any, step: bool = False) -> TaskRef:
        """A call. References among `args`, alone or in lists, stand for their results.

        A `step` counts toward the progress bar.
        """
        key = self._key(funcname(function))
        nested = (List(*arg) if isinstance(arg, list) else arg for arg in args)
        self._tasks[key] = Task(key, _call, function, *nested)
        if step:
            self._steps.append(key)
        return TaskRef(key)

    def put(self, value: Any) -> TaskRef:
        """A value that tasks share, or a result that an earlier run kept.

        On a cluster it travels once, outside the graph. It goes as small tasks, not by
        `scatter`, so the scheduler can restore it when a worker dies.
        """
        if isinstance(value, TaskRef):
            self._tasks[value.key] = value
            return TaskRef(value.key)
        if self._client is None:
            key = self._key("data")
            self._tasks[key] = DataNode(key, value)
            return TaskRef(key)
        data = pickle.dumps(value, pickle.HIGHEST_PROTOCOL)
        pieces = [
            self._client.submit(bytes, data[at], pure=False) for at in spans(len(data), _PIECE)
        ]
        return self.add(_unpickle, [self.put(piece) for piece in pieces])

    def blocks(self, array: Any, axis: int, size: int) -> list[TaskRef]:
        """A NumPy or Dask array in blocks along one axis, whole along the others."""
        if isinstance(array, np.ndarray):
            cuts = range(size, array.shape[axis], size)
            return [self.put(block) for block in np.split(array, cuts, axis)]
        chunks = {i: size if i == axis else -1 for i in range(array.ndim)}
        (array,) = optimize(array.rechunk(chunks))
        self._tasks.update(array.__dask_graph__())
        return [TaskRef((array.name, *index)) for index in np.ndindex(*array.numblocks)]

    def fold(self, function: Callable[[Any, Any], Any], parts: Sequence[TaskRef]) -> TaskRef:
        """Join parts pairwise, in an order that no scheduler can change."""
        if len(parts) == 1:
            return parts[0]
        middle = len(parts) // 2
        halves = self.fold(function, parts[:middle]), self.fold(function, parts[middle:])
        return self.add(function, *halves)

    def array(
        self, parts: Sequence[TaskRef], chunks: tuple[tuple[int, ...], ...], dtype: Any
    ) -> Any:
        """The Dask array whose blocks, in C order, are the results of `parts`."""
        name = self._key("array")[0] + f"-{uuid.uuid4().hex}"
        tasks = dict(self._tasks)
        for index, part in zip(np.ndindex(*map(len, chunks)), parts, strict=True):
            tasks[name, *index] = Alias((name, *index), part.key)
        meta: Array = np.empty((0,) * len(chunks), dtype)
        return da.Array(tasks, name, chunks, meta=meta)

    def run(
        self, fetch: Sequence[TaskRef], progress: Progress, stage: str, keep: Sequence[TaskRef] = ()
    ) -> tuple[list[Any], list[Any]]:
        """The results of `fetch` and of `keep`. On a cluster the latter stay on the workers."""
        progress.begin(stage, len(self._steps))
        keys = [part.key for part in (*fetch, *keep)]
        if self._client is not None:
            return self._run_on_cluster(keys, len(fetch), progress)
        steps, options = set(self._steps), {}
        if progress.shown:
            count = (None, None, None, lambda key, *_: progress.advance(key in steps), None)
            options["callbacks"] = [*Callback.active, count]
        with single_threaded_blas():
            results = list(self._get(self._tasks, keys, **options)) if keys else []
        return results[: len(fetch)], results[len(fetch) :]

    def _run_on_cluster(
        self, keys: list[Any], fetched: int, progress: Progress
    ) -> tuple[list[Any], list[Any]]:
        from distributed import wait

        marks = [self.add(_nothing, TaskRef(key)).key for key in self._steps if progress.shown]
        futures = self._client.get(self._tasks, keys + marks, sync=False) if keys else []
        results, steps, counted = futures[: len(keys)], futures[len(keys) :], 0
        try:
            # Short waits leave room for the bar, for Ctrl-C, and for an early error.
            while not all(future.done() for future in results):
                with suppress(TimeoutError), self._client.as_current():
                    wait([future for future in results if not future.done()], timeout=0.25)
                self._client.gather([future for future in results if future.status == "error"])
                done = sum(future.done() for future in steps)
                progress.advance(done - counted)
                counted = done
            self._client.gather([future for future in results if future.status != "finished"])
            return self._client.gather(results[:fetched]), results[fetched:]
        except BaseException:
            with suppress(Exception):
                self._client.cancel(futures)
            raise
