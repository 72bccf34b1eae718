"""Print the path of the newest released CPython here, if it is newer than the one running this.

It looks along PATH, and among the versions that pyenv and uv have installed.
"""

import os
import re
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

# numba has wheels neither for a release candidate nor, at first, for a build without the GIL.
PROBE = """
import ensurepip, ssl, sys, sysconfig
usual = sys.implementation.name == "cpython" and not sysconfig.get_config_var("Py_GIL_DISABLED")
if usual and sys.version_info.releaselevel == "final":
    print(*sys.version_info[:3])
"""


def output_of(*command: object) -> str:
    try:
        done = subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=30)
    except (OSError, subprocess.TimeoutExpired):
        return ""
    return done.stdout.strip() if done.returncode == 0 else ""


def candidates() -> Iterator[Path]:
    for folder in os.get_exec_path():
        named = Path(folder).glob("python3.*")
        yield from (path for path in named if re.fullmatch(r"python3\.\d+", path.name))
    pyenv = output_of("pyenv", "root") or os.environ.get("PYENV_ROOT") or Path.home() / ".pyenv"
    yield from Path(pyenv).glob("versions/*/bin/python3")
    if uv := output_of("uv", "python", "dir"):
        yield from Path(uv).glob("*/bin/python3")


if __name__ == "__main__":
    found = {tuple(map(int, output_of(path, "-c", PROBE).split())): path for path in candidates()}
    if max(found, default=())[:2] > sys.version_info[:2]:
        print(found[max(found)])
