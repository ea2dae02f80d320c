"""Spreading independent pieces of training over cores or a Dask cluster, with the same results anywhere."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from itertools import islice
from typing import Any, TypeVar

from joblib import Parallel, delayed, parallel_config
from threadpoolctl import threadpool_limits

from fleetform._errors import InputError, WorkError
from fleetform_server._training.settings import Settings

T = TypeVar("T")
_AT_ONCE = 32  # tasks, which bounds the memory that waits for a worker


@contextmanager
def workers(settings: Settings) -> Iterator[None]:
    """The matrices are small, so BLAS threads only slow the work, and make its rounding depend on the machine."""
    with threadpool_limits(1):
        if settings.dask is None:
            yield
            return
        try:
            from distributed import Client
        except ImportError:
            raise InputError("a Dask cluster needs fleetform's extra [dask]; install it, or leave out --dask") from None
        try:
            client = Client(settings.dask, timeout=10)
        except (OSError, ValueError) as error:
            raise WorkError(
                f"cannot reach the Dask scheduler at {settings.dask} ({error}); check its address"
            ) from None
        with client, parallel_config(backend="dask", wait_for_workers_timeout=30):
            yield


def spread(work: Callable[..., T], tasks: Iterable[tuple[Any, ...]], settings: Settings, large: bool) -> Iterator[T]:
    """`work(*task)` for each task, in order. Unless asked for, processes are started only if the work is `large`."""
    if settings.dask is None and (settings.jobs == 1 or not (large or settings.jobs)):
        yield from (work(*task) for task in tasks)
        return
    tasks = iter(tasks)
    with Parallel(settings.jobs or -1, max_nbytes=None) as parallel:
        while batch := list(islice(tasks, _AT_ONCE)):
            yield from parallel(delayed(_on_one_thread)(work, task) for task in batch)


def _on_one_thread(work: Callable[..., T], task: tuple[Any, ...]) -> T:
    with threadpool_limits(1):
        return work(*task)
