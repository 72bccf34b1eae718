"""Analyse a long recording on a cluster: local processes, or SLURM jobs with --slurm.

Run it again after any interruption, and it computes only the blocks that are missing.
"""

from __future__ import annotations

import argparse
import json
import sys
from collections.abc import Sequence
from typing import Any

from distributed import Client, LocalCluster

import densescale_xr as dsx
from densescale_xr.store import Progress, describe

LOOPBACK = "127.0.0.1"


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("input", help="a recording that every worker can read")
    parser.add_argument("store", help="a folder or URL that every worker can write")
    parser.add_argument("--workers", type=int, default=2, help="one core each")
    parser.add_argument("--adapt", action="store_true", help="ask for workers only as work needs")
    parser.add_argument("--memory", default="2GB", help="for each worker")
    parser.add_argument("--waves", action="store_true", help="run waves, not dense_scales")
    parser.add_argument(
        "--options", type=json.loads, default={}, help='for it, as {"pool": {"t": -1}}'
    )
    parser.add_argument("--report-every", type=float, default=30, metavar="SECONDS")
    slurm = parser.add_argument_group("SLURM")
    slurm.add_argument("--slurm", action="store_true", help="submit each worker as a job")
    slurm.add_argument("--interface", help="the cluster's private network, such as ib0")
    slurm.add_argument("--queue")
    slurm.add_argument("--account")
    slurm.add_argument("--walltime", default="04:00:00")
    arguments = parser.parse_args(argv)
    if arguments.slurm and not arguments.interface:
        parser.error("the scheduler must not listen on every network; name one with --interface")
    return arguments


def start_cluster(arguments: argparse.Namespace) -> Any:
    workers = 0 if arguments.adapt else arguments.workers
    if not arguments.slurm:
        return LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            memory_limit=arguments.memory,
            host=LOOPBACK,
            dashboard_address=f"{LOOPBACK}:0",
            worker_dashboard_address=f"{LOOPBACK}:0",
        )
    from dask_jobqueue import SLURMCluster  # pip install ".[slurm]"

    return SLURMCluster(
        n_workers=workers,
        cores=1,
        memory=arguments.memory,
        queue=arguments.queue,
        account=arguments.account,
        walltime=arguments.walltime,
        interface=arguments.interface,
        scheduler_options={"dashboard_address": f"{LOOPBACK}:0"},
        worker_extra_args=["--no-dashboard", "--dashboard-address", f"{LOOPBACK}:0"],
    )


def stored_chunks(store: str) -> dict[str, int] | None:
    """A resumed run must keep the store's blocks, however many workers it has now."""
    try:
        return describe(store)["chunks"]
    except dsx.StoreError:
        return None


def report(progress: Progress) -> None:
    blocks = f"{progress.blocks_done} of {progress.blocks} blocks"
    print(f"{progress.fraction:4.0%}  {blocks}", flush=True)


def main(argv: Sequence[str] | None = None) -> int:
    arguments = parse(argv)
    try:
        data = dsx.read(arguments.input)  # a bad input is refused before any job is queued
        with start_cluster(arguments) as cluster, Client(cluster):
            if arguments.adapt:
                cluster.adapt(maximum=arguments.workers)
            options = arguments.options
            if chunks := stored_chunks(arguments.store):
                options |= {"chunks": chunks}
            # Blocks are planned for the workers that were asked for, though none has started.
            maps = (dsx.waves if arguments.waves else dsx.dense_scales)(data, **options)
            done = dsx.write(
                maps,
                arguments.store,
                mode="resume",
                progress=report,
                progress_every=arguments.report_every,
            )
    except dsx.DensescaleError as error:
        print(error, file=sys.stderr)
        return 1
    print(f"complete; {done.blocks_resumed} of {done.blocks} blocks were there already")
    return 0


if __name__ == "__main__":
    sys.exit(main())
