"""How JAX is run: in float64 without touching global settings, in few shapes, and on every core."""

import functools
import os
import threading
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, ParamSpec, TypeVar

import jax
import numpy as np

P = ParamSpec("P")
T = TypeVar("T")
U = TypeVar("U")

# XLA's older CPU emitters compile in half the time, and their code is about a tenth slower. JAX 0.12 has none.
QUICK_TO_COMPILE = {"xla_cpu_use_fusion_emitters": False} if jax.__version_info__ < (0, 11) else {}
# For loops of tiny operations, which XLA would otherwise split across threads at a loss. Whole calls share the cores.
QUICK_TO_RUN = {"xla_disable_hlo_passes": "cpu-parallel-task-assigner", "xla_cpu_prefer_vector_width": 512}

_local = threading.local()


def float64(function: Callable[P, T]) -> Callable[P, T]:
    """Run `function` with JAX's 64-bit types on. The setting belongs to the thread, and ends with the call."""

    @functools.wraps(function)
    def scoped(*args: P.args, **kwargs: P.kwargs) -> T:
        with jax.enable_x64(True):
            return function(*args, **kwargs)

    return scoped


def compiled(
    static: int, options: Mapping[str, Any] = QUICK_TO_COMPILE
) -> Callable[[Callable[..., T]], Callable[..., T]]:
    """Jit a function for calls from the host, in float64. Its first `static` arguments are hashable constants."""
    return lambda function: float64(jax.jit(function, static_argnums=range(static), compiler_options=dict(options)))


def round_up(size: float, sizes: Sequence[int]) -> int:
    """Return the first of `sizes` that holds `size`, or else the last."""
    return next((step for step in sizes if step >= size), sizes[-1])


def padded(array: np.ndarray, length: int) -> np.ndarray:
    """Lengthen the first axis with copies of the first row, which is as valid an input as any."""
    out = np.empty((length, *array.shape[1:]), array.dtype)
    out[: len(array)], out[len(array) :] = array, array[0]
    return out


def core_count() -> int:
    """Return the number of cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def idle_cores() -> int:
    """Return how many cores `on_all_cores` would use: one, when this thread is already doing a share of the work."""
    return 1 if getattr(_local, "in_pool", False) else core_count()


def on_all_cores(function: Callable[[T], U], items: Iterable[T]) -> Iterable[U]:
    """Map over `items`, in order, on a thread for each core. Compiled calls release the GIL, so the threads overlap."""
    items = list(items)
    if len(items) < 2 or idle_cores() < 2:
        return map(function, items)
    return _pool(os.getpid()).map(function, items)


@functools.cache
def _pool(process_id: int) -> ThreadPoolExecutor:
    # Keyed by process, since a forked child inherits the pool but not its threads.
    return ThreadPoolExecutor(core_count(), "binarjax", lambda: setattr(_local, "in_pool", True))
