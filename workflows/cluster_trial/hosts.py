"""A scheduler and three workers, each on a host of its own, of which one is cut off and returns."""

from __future__ import annotations

import shlex
import signal
import sys
import time
from pathlib import Path
from typing import Any

from distributed import Client

from workflows.cluster_trial.cases import COMMAND, Case, Trial, call, expect, percent, wait_until

PROGRAMS = ("mount",)
NETWORK = "192.0.2"  # set aside for examples, and these namespaces lead nowhere
SCHEDULER = f"tcp://{NETWORK}.10:8786"
HOSTS = {"head": 10, "node1": 11, "node2": 12, "node3": 13}
QUIET = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
BRIEF_SECONDS = 3


def _set_up(trial: Trial) -> None:
    """This namespace is the client's host, and holds the switch."""
    Path("/run/netns").mkdir(exist_ok=True)
    call("mount", "-t", "tmpfs", "none", "/run/netns")  # the hosts' names stay private too
    steps = ["link add switch up type bridge", f"address add {NETWORK}.1/24 dev switch"]
    for host, number in HOSTS.items():
        steps += [
            f"netns add {host}",
            f"link add {host} type veth peer name eth0 netns {host}",
            f"link set {host} master switch up",
            f"-n {host} address add {NETWORK}.{number}/24 dev eth0",
            f"-n {host} link set eth0 up",
            f"-n {host} link set lo up",
        ]
    for step in steps:
        call("ip", *step.split())
    for host, number in HOSTS.items():
        role = ["scheduler"] if host == "head" else ["worker", SCHEDULER, "--name", host]
        role += [] if host == "head" else ["--no-nanny", "--nthreads=1", "--memory-limit=1500MB"]
        dask = shlex.join(
            [sys.executable, "-m", "dask", *role, f"--host={NETWORK}.{number}", *QUIET]
        )
        # A worker that has lost its scheduler ends, so it returns only if something restarts it.
        trial.start(host, "ip", "netns", "exec", host, "sh", "-c", f"while :; do {dask}; done")


def _cut(connected: bool) -> None:
    """At the switch, so that the host notices nothing but silence."""
    call("ip", "link", "set", "node1", *(["master", "switch"] if connected else ["nomaster"]))


def _disturbed_run(trial: Trial, case: Case, client: Any) -> None:
    def present() -> set[str]:
        return {worker["name"] for worker in client.scheduler_info(-1)["workers"].values()}

    wait_until(lambda: len(present()) == 3, "three workers have joined")
    name = f"hosts-{case.name}"
    run = trial.start(name, *COMMAND, *trial.arguments(case, "hosts"), "--scheduler", SCHEDULER)
    log = trial.folder / f"{name}.log"
    wait_until(lambda: percent(log) > 0, "work is under way", pause=0.02)
    _cut(connected=False)
    run.send_signal(signal.SIGSTOP)  # or so small a run would end before the next step
    time.sleep(BRIEF_SECONDS)
    _cut(connected=True)
    run.send_signal(signal.SIGCONT)
    wait_until(lambda: _is_busy(client, "node1"), "the worker has a job again", pause=0.02)
    _cut(connected=False)
    began, cut_at = time.monotonic(), percent(log)
    wait_until(lambda: "node1" not in present(), "the scheduler gives the worker up", pause=0.05)
    run.send_signal(signal.SIGSTOP)
    silence = time.monotonic() - began
    expect(run.poll() is None and percent(log) < 100, "the run did not wait for the lost job")
    _cut(connected=True)
    wait_until(lambda: "node1" in present(), "the worker has returned")
    run.send_signal(signal.SIGCONT)
    story = f"cut off for {BRIEF_SECONDS} s, then at {cut_at} % until given up ({silence:.0f} s)"
    trial.finish(run, case, "hosts", f"{story}; it returned")


def _is_busy(client: Any, name: str) -> bool:
    def jobs(dask_scheduler: Any) -> int:
        return sum(len(w.processing) for w in dask_scheduler.workers.values() if w.name == name)

    return client.run_on_scheduler(jobs) > 0


def try_out(trial: Trial) -> None:
    _set_up(trial)
    with Client(SCHEDULER, timeout=120, set_as_default=False) as client:
        for case in trial.cases:
            _disturbed_run(trial, case, client)
