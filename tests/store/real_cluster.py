"""`dask scheduler` and `dask worker` as separate processes on loopback."""

import json
import os
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

from distributed import Client

PATIENCE_SECONDS = 180  # only so that a broken test ends


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not (result := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.005)
    return result


def _address_in(path):
    try:
        return json.loads(path.read_text())["address"]
    except (OSError, ValueError):
        return None


@contextmanager
def real_cluster(folder, workers=2):
    """Yields the scheduler's address. The processes work in `folder`."""
    tests = Path(__file__).parents[1]
    environment = os.environ | {"PYTHONPATH": f"{tests}{os.pathsep}{tests.parent}"}
    loopback = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"]
    processes = []

    def start(*arguments):
        command = [sys.executable, "-m", "dask", *arguments, *loopback]
        with (folder / f"{len(processes)}.log").open("w") as log:
            processes.append(subprocess.Popen(command, cwd=folder, env=environment, stderr=log))

    try:
        start("scheduler", "--port", "0", "--scheduler-file", "scheduler.json")
        address = wait_until(lambda: _address_in(folder / "scheduler.json"))
        for _ in range(workers):
            start("worker", address, "--no-nanny", "--nthreads", "1", "--memory-limit", "2GB")
        with Client(address) as client:
            client.wait_for_workers(workers, timeout=PATIENCE_SECONDS)
        yield address
    finally:
        for process in processes:
            process.kill()
            process.wait()
