"""Running chunks of work on this machine's cores or on the user's executor, with a progress bar."""

import contextlib
import importlib.util
import itertools
import queue
import sys
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from typing import Any, TypeVar

from binarjax.errors import ParameterError
from binarjax.likelihood import devices
from binarjax.numerics.runtime import core_count, on_all_cores

T = TypeVar("T")
U = TypeVar("U")

# Series in a chunk. Past this a CPU gains nothing, and an accelerator needs many more to be busy.
_MOST_ON_CPU = 128
_MOST_ON_DEVICES = 4096
_CHUNKS_A_WORKER = 4
# Chunks that an executor may always hold, so that a cluster which is still growing has work to ask workers for.
_LEAST_SUBMITTED = 256
_QUIET_SECONDS = 1.0


class Workers:
    """Where chunks run. `executor` is None, a Dask client or a `concurrent.futures` executor."""

    def __init__(self, executor: Any = None, progress: bool | None = None) -> None:
        if executor is not None and not callable(getattr(executor, "submit", None)):
            hint = " For a scheduler's address, pass distributed.Client(address)." * isinstance(executor, str)
            raise ParameterError(
                f"executor must be a Dask client or a concurrent.futures executor, not {executor!r}.{hint}"
            )
        if progress not in (None, True, False):
            raise ParameterError(f"progress must be True, False or None, not {progress!r}.")
        if _forks(executor):
            warnings.warn(
                "This process pool forks, and JAX hangs in a forked process, so the work runs on threads instead. They "
                "use every core. To use the pool, give it mp_context=multiprocessing.get_context('spawn').",
                stacklevel=3,
            )
            executor = None
        self._executor, self._progress = executor, progress

    def chunk_size(self, series: int) -> int:
        """Return how many of `series` fits make a chunk, so that every worker has a few."""
        if devices.in_use():
            return min(-(-series // self._count()), _MOST_ON_DEVICES)
        return min(-(-series // (_CHUNKS_A_WORKER * self._count())), _MOST_ON_CPU)

    def run(self, function: Callable[[T], U], tasks: Iterable[T], finish: Callable[[U], int], total: int) -> None:
        """Apply `function` to each task, and hand each result to `finish` as it comes, one at a time.

        Tasks are drawn only as they are needed. `finish` returns how many of the `total` series it has dealt with.
        """
        with self._bar(total) as advance:
            (self._on_threads if self._executor is None else self._on_executor)(
                function, iter(tasks), lambda result: advance(finish(result))
            )

    def _count(self) -> int:
        if _is_dask(self._executor):
            return max(sum(self._executor.nthreads().values()), 1)
        return getattr(self._executor, "_max_workers", None) or core_count()

    def _on_threads(self, function: Callable[[T], U], tasks: Iterator[T], finish: Callable[[U], Any]) -> None:
        # A lone task stays on this thread, where it may use all the cores itself.
        first = list(itertools.islice(tasks, core_count()))
        tasks, turn, stop = itertools.chain(first, tasks), threading.Lock(), threading.Event()

        def work(_: int) -> None:
            try:
                while not stop.is_set():
                    with turn:
                        task = next(tasks, None)
                    if task is None:
                        return
                    result = function(task)
                    with turn:
                        finish(result)
            except BaseException:
                stop.set()
                raise

        try:
            list(on_all_cores(work, range(len(first))))
        finally:
            stop.set()

    def _on_executor(self, function: Callable[[T], U], tasks: Iterator[T], finish: Callable[[U], Any]) -> None:
        # Dask would otherwise hash each task's data to name it.
        options = {"pure": False} if _is_dask(self._executor) else {}
        most = max(_CHUNKS_A_WORKER * self._count(), _LEAST_SUBMITTED)
        pending: set[Any] = set()
        finished: queue.SimpleQueue[Any] = queue.SimpleQueue()

        def collect() -> None:
            future = finished.get()
            pending.remove(future)
            finish(future.result())

        try:
            for task in tasks:
                future = self._executor.submit(function, task, **options)
                pending.add(future)
                future.add_done_callback(finished.put)
                while len(pending) >= most or not finished.empty():
                    collect()
            while pending:
                collect()
        finally:
            for future in pending:
                future.cancel()

    @contextlib.contextmanager
    def _bar(self, total: int) -> Iterator[Callable[[int], Any]]:
        in_notebook = "ipykernel" in sys.modules
        watched = in_notebook or (sys.stderr is not None and sys.stderr.isatty())
        if not (watched if self._progress is None else self._progress):
            yield lambda count: None
            return
        # Without widgets tqdm's notebook bar warns, and its text bar works.
        kind = "auto" if in_notebook and importlib.util.find_spec("ipywidgets") else "std"
        tqdm = importlib.import_module(f"tqdm.{kind}").tqdm
        with tqdm(total=total, unit=" series", delay=0 if self._progress else _QUIET_SECONDS) as bar:
            yield bar.update


def _is_dask(executor: Any) -> bool:
    return hasattr(executor, "nthreads")


def _forks(executor: Any) -> bool:
    context = getattr(executor, "_mp_context", None)
    return isinstance(executor, ProcessPoolExecutor) and context is not None and context.get_start_method() == "fork"
