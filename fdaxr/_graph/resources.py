"""The cluster, the cores and the memory that the work may use."""

import itertools
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, cast

import dask
import dask.threaded
import psutil
from dask.base import get_scheduler
from dask.local import get_sync
from dask.system import CPU_COUNT
from dask.utils import format_bytes, parse_bytes
from threadpoolctl import ThreadpoolController

from fdaxr._errors import TooLargeError

if TYPE_CHECKING:
    from distributed import Client

# Dask's `get`: a graph and keys to results.
Scheduler = Callable[..., Sequence[object]]


def on_worker() -> bool:
    """Whether this code runs within a task of a cluster, as under ``client.map``."""
    state = getattr(sys.modules.get("distributed.worker"), "thread_state", None)
    return hasattr(state, "execution_state")


def scheduler() -> Scheduler:
    """What runs a graph now.

    A task that waits for further tasks can deadlock a cluster, so work within one stays in its
    thread. An asynchronous client cannot be waited for, so work beside one stays in this process.
    """
    if on_worker():
        return get_sync
    if "distributed" not in sys.modules and not dask.config.get("scheduler", None):
        return dask.threaded.get  # Dask would import `distributed` only to find no client.
    try:
        return cast(Scheduler, get_scheduler() or dask.threaded.get)
    except RuntimeError as error:
        if "asynchronous" not in str(error):
            raise
        return dask.threaded.get


def active_client() -> "Client | None":
    """The `distributed.Client` that runs our graphs, if any."""
    distributed, owner = sys.modules.get("distributed"), getattr(scheduler(), "__self__", None)
    return owner if distributed and isinstance(owner, distributed.Client) else None


def thread_count() -> int:
    """How many tasks run at once."""
    if (client := active_client()) is not None:
        return max(sum(client.nthreads().values()), 1)
    return 1 if scheduler() is get_sync else int(dask.config.get("num_workers", None) or CPU_COUNT)


def local_threads() -> int:
    """How many threads may share work that is done in this process."""
    return min(thread_count(), CPU_COUNT)


def cgroup_limits(root: Path, membership: str) -> Iterator[int]:
    """The memory limits of a process's control groups, and of all groups above them."""
    names = ("memory.max", "memory.high", "memory.limit_in_bytes", "memory.soft_limit_in_bytes")
    groups = {Path(line.split(":", 2)[-1].lstrip("/")) for line in ["", *membership.splitlines()]}
    folders = {folder for group in groups for folder in (group, *group.parents)}
    for mount, folder, name in itertools.product((root, root / "memory"), folders, names):
        with suppress(OSError, ValueError):
            yield int((mount / folder / name).read_text())


def memory_limit() -> int:
    """The bytes that this process may use: the least of the machine's, cgroups' and ulimit's."""
    limits = [int(psutil.virtual_memory().total)]
    with suppress(OSError):
        limits += cgroup_limits(Path("/sys/fs/cgroup"), Path("/proc/self/cgroup").read_text())
    with suppress(ImportError):
        import resource

        limits.append(resource.getrlimit(resource.RLIMIT_RSS)[0])
        # These two count address space, much of which the libraries have taken already.
        used = psutil.Process().memory_info()
        for kind, taken in (
            (resource.RLIMIT_AS, used.vms),
            (resource.RLIMIT_DATA, getattr(used, "data", 0)),
        ):
            if (limit := resource.getrlimit(kind)[0]) > 0:
                limits.append(max(limit - taken, 1))
    return min(limit for limit in limits if limit > 0)


def ensure_fits(
    need: float, what: str, way_out: str, *, place: Literal["here", "worker", "cluster"] = "here"
) -> None:
    """Refuse work that needs too many bytes `here`, on one `worker`, or on the whole `cluster`."""
    configured = dask.config.get("fdaxr.memory-limit", None)
    if configured is None and need < 2**27:
        return
    client = None if place == "here" else active_client()
    workers = [] if client is None else client.scheduler_info(n_workers=-1)["workers"].values()
    limits = [worker["memory_limit"] or memory_limit() for worker in workers]
    if configured is not None:
        limit, owner = parse_bytes(configured), "the setting fdaxr.memory-limit allows"
    elif limits and place == "cluster":
        limit, owner = sum(limits), "the workers have in all"
    elif limits:
        limit, owner = min(limits), "the smallest worker has"
    else:
        limit, owner = memory_limit(), "this process may use"
    if need > limit:
        raise TooLargeError(
            f"{what} would need about {format_bytes(int(need))} of memory, and {owner} "
            f"{format_bytes(limit)}. {way_out}"
        )


@cache
def _blas() -> ThreadpoolController:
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
