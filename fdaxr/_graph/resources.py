"""The cluster, the cores and the memory that the work may use."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import dask
import psutil
from dask.base import get_scheduler
from dask.system import CPU_COUNT
from dask.utils import format_bytes, parse_bytes
from threadpoolctl import ThreadpoolController

from fdaxr._errors import TooLargeError


def active_client() -> Any:
    """The `distributed.Client` that Dask would use now, or None."""
    distributed = sys.modules.get("distributed")
    owner = getattr(get_scheduler(), "__self__", None)
    return owner if distributed and isinstance(owner, distributed.Client) else None


def thread_count() -> int:
    """How many tasks run at once."""
    client = active_client()
    if client is not None:
        return max(sum(client.nthreads().values()), 1)
    if dask.config.get("scheduler", None) in ("sync", "synchronous", "single-threaded"):
        return 1
    return int(dask.config.get("num_workers", None) or CPU_COUNT)


def _own_memory() -> int:
    limit = int(psutil.virtual_memory().total)
    for path in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            limit = min(limit, int(Path(path).read_text()))
    return limit


def ensure_fits(need: float, what: str, way_out: str, *, place: str = "here") -> None:
    """Refuse work that needs too many bytes `here`, on one `worker`, or on the whole `cluster`."""
    configured = dask.config.get("fdaxr.memory-limit", None)
    if configured is None and need < 2**27:
        return
    client = None if place == "here" else active_client()
    workers = [] if client is None else client.scheduler_info(n_workers=-1)["workers"].values()
    limits = [worker["memory_limit"] or _own_memory() for worker in workers]
    if configured is not None:
        limit, owner = parse_bytes(configured), "the setting fdaxr.memory-limit allows"
    elif limits and place == "cluster":
        limit, owner = sum(limits), "the workers have in all"
    elif limits:
        limit, owner = min(limits), "the smallest worker has"
    else:
        limit, owner = _own_memory(), "this machine has"
    if need > limit:
        raise TooLargeError(
            f"{what} would need about {format_bytes(int(need))} of memory, and {owner} "
            f"{format_bytes(limit)}. {way_out}"
        )


@cache
def _blas() -> Any:
    import scipy.linalg  # noqa: F401  The controller knows only libraries that are loaded.

    return ThreadpoolController().select(user_api="blas")


_lock = threading.Lock()
_limits: list[Any] = []


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Keep BLAS to one thread, as Dask already fills the cores.

    The limit belongs to the whole process, so the first thread in sets it and the last one out
    restores it.
    """
    with _lock:
        _limits.append(None if _limits else _blas().limit(limits=1))
    try:
        yield
    finally:
        with _lock:
            if (limit := _limits.pop()) is not None:
                limit.restore_original_limits()
