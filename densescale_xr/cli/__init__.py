"""The `densescale` command. Nothing heavy is imported until the arguments are accepted."""

from __future__ import annotations

import gc
import os
import signal
import sys
import traceback
from collections.abc import Sequence
from importlib import import_module
from typing import Any

from densescale_xr.cli.arguments import ANALYSES, UsageError, parse
from densescale_xr.cli.console import clean, clean_output, plain_notes, say
from densescale_xr.errors import DensescaleError
from densescale_xr.files.locations import redact

FAILED, MISUSED, SIGNALLED = 1, 2, 128
_MODULES = {"run": "run", "waves": "run", "batch": "batch"}  # the rest are in `commands`


class _Terminated(KeyboardInterrupt):
    """SIGTERM, as a batch system sends before it kills; it stops a run as Ctrl-C does."""


def _terminate(*_: Any) -> None:
    raise _Terminated


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status. Without `argv`, also set up the process."""
    if argv is not None:
        return _attempt(argv)
    signal.signal(signal.SIGTERM, _terminate)
    for stream in (sys.stdout, sys.stderr):  # not every console can print every file name
        getattr(stream, "reconfigure", dict)(errors="backslashreplace")
    # Collecting garbage during the imports finds none, and slows a short run.
    gc.set_threshold(50_000)
    status = _attempt(sys.argv[1:])
    gc.freeze()  # so that the exit skips a last collection too
    if status > SIGNALLED:
        # Do not wait for threads in compiled code. They have lost the lock, so cannot write.
        os._exit(status)
    return status


def _attempt(argv: Sequence[str]) -> int:
    command = ""
    try:
        arguments = parse(argv)
        command = arguments.command
        with clean_output(), plain_notes():
            module = _MODULES.get(command, "commands")
            getattr(import_module(f"{__name__}.{module}"), command)(arguments)
        sys.stdout.flush()
    except BrokenPipeError:  # the reader, such as `head`, has closed the pipe
        return SIGNALLED + 13
    except (DensescaleError, OSError) as error:
        say(f"densescale: {error}")
        return MISUSED if isinstance(error, UsageError) else FAILED
    except MemoryError:
        say("densescale: out of memory; give a smaller --memory-limit or --chunks")
        return FAILED
    except KeyboardInterrupt as stop:
        resumes = command in (*ANALYSES, "batch")
        say("densescale: interrupted" + "; continue with --resume" * resumes)
        return SIGNALLED + (signal.SIGTERM if isinstance(stop, _Terminated) else signal.SIGINT)
    except Exception:  # a bug, whose traceback must not show credentials either
        print(clean(redact(traceback.format_exc())), end="", file=sys.stderr)
        return FAILED
    return 0
