"""Everything that we use of numba beyond its documented interface.

`tests/jit/test_compilation.py` names whichever of these a new release of numba has changed.
"""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from numba.core import caching, cgutils, codegen, compiler, config, serialize

declare_function = cgutils.get_or_insert_function
stack_slot = cgutils.alloca_once
BYTE_POINTER = cgutils.voidptr_t
pickled = serialize.dumps


def processor_features() -> str:
    """The features of the processor that numba compiles for, such as "+avx2,-avx512f"."""
    asked = getattr(config, "CPU_FEATURES", None)
    return str(codegen.get_host_cpu_features() if asked is None else asked)


class _Cache(caching.FunctionCache):
    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(OSError):  # a full disk or quota costs only the next run's time
            super().save_overload(signature, compiled)


def keep_compiled(dispatcher: Any, shelf_in: Callable[[Path], Any]) -> Any:
    """Cache the dispatcher's code on a shelf in the folder that numba chooses, if there is one.

    A shelf has `load(key)` and `save(key, code)`. A key holds the signature and the processor.
    """
    try:
        cache: Any = _Cache(dispatcher.py_func)
    except RuntimeError:  # no folder is writable
        return None
    shelf = cache._cache_file = shelf_in(Path(cache.cache_path))
    dispatcher._cache = cache
    return shelf


class _LinkedOnly(codegen.JITCodeLibrary):
    """Code that is optimised and assembled only as part of the kernels that call it."""

    def _optimize_functions(self, module: Any) -> None:
        pass

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        return 0

    @property
    def codegen(self) -> Any:
        return SimpleNamespace(set_env=lambda name, environment: None)


class _LinkingCompiler(compiler.Compiler):
    def compile_extra(self, function: Callable[..., Any]) -> Any:
        self.state.library = _LinkedOnly(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


def callee_compiler() -> type:
    """For functions that only kernels call. numba would also make machine code of each alone,
    anew for every level of nesting, which takes half of a first run."""
    overridden = (name for name in vars(_LinkedOnly) if not name.startswith("__"))
    known = all(hasattr(codegen.JITCodeLibrary, name) for name in overridden)
    return _LinkingCompiler if known else compiler.Compiler
