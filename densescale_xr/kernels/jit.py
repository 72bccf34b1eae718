"""How kernels are compiled: serial, without the GIL, and cached where a folder is writable."""

import logging
from collections.abc import Callable
from functools import partial
from typing import Any

from numba import njit
from numba.core import event

from densescale_xr.kernels.cache import CodeFiles
from densescale_xr.kernels.internals import keep_compiled

# Reassociation stays off: equal inputs must give equal outputs in every lane and row.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract", "nsz"}}
_INTERNAL: dict[str, Any] = {**_OPTIONS, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}


def kernel(function: Callable[..., Any]) -> Any:
    """An entry point from Python."""
    dispatcher = njit(nogil=True, **_OPTIONS)(function)
    keep_compiled(dispatcher, partial(CodeFiles, function))
    return dispatcher


def routine(function: Callable[..., Any]) -> Any:
    """Called from kernels only."""
    return njit(**_INTERNAL)(function)


def inlined(function: Callable[..., Any]) -> Any:
    """Called from the kernels' inner loops."""
    return njit(forceinline=True, **_INTERNAL)(function)


class _CompileNotice(event.Listener):
    said = False

    def on_start(self, started: event.Event) -> None:
        module = started.data["dispatcher"].py_func.__module__ or ""
        if not self.said and module.startswith("densescale_xr."):
            self.said = True
            logging.getLogger("densescale_xr").warning(
                "compiling the kernels for this machine; only the first run waits for this"
            )

    def on_end(self, ended: event.Event) -> None:
        pass


event.register("numba:compile", _CompileNotice())
