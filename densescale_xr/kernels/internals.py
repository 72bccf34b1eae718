"""Everything that we use of numba beyond its documented interface.

`tests/core/test_compilation.py` names whichever of these a new release of numba has changed.
"""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, Protocol

from numba.core import caching, cgutils, codegen, config, serialize

declare_function = cgutils.get_or_insert_function
stack_slot = cgutils.alloca_once
BYTE_POINTER = cgutils.voidptr_t
pickled = serialize.dumps


class Shelf(Protocol):
    """Keeps compiled code. A key holds the signature, and the processor's name and features."""

    def load(self, key: object) -> Any: ...

    def save(self, key: object, code: Any) -> None: ...


def processor_features() -> str:
    """Of the processor that numba compiles for, such as "+avx2,-avx512f"."""
    asked = getattr(config, "CPU_FEATURES", None)
    return str(codegen.get_host_cpu_features() if asked is None else asked)


class _Cache(caching.FunctionCache):
    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(OSError):  # a full disk or quota costs only the next run's time
            super().save_overload(signature, compiled)


def keep_compiled(dispatcher: Any, shelf_in: Callable[[Path], Shelf]) -> None:
    """Cache the dispatcher's code on a shelf in the folder that numba chooses, if there is one."""
    try:
        cache: Any = _Cache(dispatcher.py_func)
    except RuntimeError:  # no folder is writable
        return
    cache._cache_file = shelf_in(Path(cache.cache_path))
    dispatcher._cache = cache
