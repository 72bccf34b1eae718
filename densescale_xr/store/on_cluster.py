"""Run jobs on the workers of a `distributed` Client."""

from __future__ import annotations

import time
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from typing import Any

from dask.task_spec import TaskRef
from distributed import KilledWorker, get_worker

from densescale_xr.errors import DensescaleError, StoreError
from densescale_xr.files.locations import redact
from densescale_xr.pipeline.resources import await_first_worker, most_workers
from densescale_xr.store.running import JOBS_PER_SLOT, Report, WindowRunner
from densescale_xr.store.tasks import Batch, Job, Probe

TOPIC = "densescale-progress"
ASK_SECONDS = 1.0  # between two queries to the scheduler, and two reports of a job's progress


class _Demand:
    """Tells an adaptive cluster how many workers to start, counting jobs not yet submitted.

    The scheduler holds only a few jobs for each worker, so it would never ask for more workers.
    """

    __name__ = "adaptive_target"  # which the scheduler logs

    def __init__(self, scheduler: Any) -> None:
        self.scheduler, self.usual = scheduler, scheduler.handlers["adaptive_target"]
        self.backlogs: dict[str, tuple[int, int | None]] = {}  # jobs and most workers, by client

    def __call__(self, target_duration: Any = None) -> int:
        workers = self.scheduler.workers.values()
        threads = max((worker.nthreads for worker in workers), default=1)
        wanted = [
            min(-(-jobs // threads), most or max(2 * len(workers), 1))
            for client, (jobs, most) in self.backlogs.items()
            if client in self.scheduler.clients
        ]
        return max([self.usual(target_duration), *wanted])


def _declare_backlog(client: str, jobs: int, most: int | None, dask_scheduler: Any) -> None:
    handlers = dask_scheduler.handlers
    if not isinstance(handlers["adaptive_target"], _Demand):
        handlers["adaptive_target"] = _Demand(dask_scheduler)
    demand = handlers["adaptive_target"]
    demand.backlogs[client] = jobs, most
    if not jobs:
        del demand.backlogs[client]
    if not demand.backlogs:
        handlers["adaptive_target"] = demand.usual


def _run_and_tell(job: Job) -> Any:
    worker, due = get_worker(), time.monotonic() + ASK_SECONDS / 2

    def tell(share: float) -> None:
        nonlocal due
        if time.monotonic() >= due:
            due = time.monotonic() + ASK_SECONDS
            worker.log_event(TOPIC, [job.key, share])

    return job(tell)


class ClusterRunner(WindowRunner):
    def __init__(self, client: Any) -> None:
        super().__init__(client.get)
        self.client = client
        self.submitted = self.declared = 0
        self.known_slots = (0.0, 1)

    def check_workers(self, probe: Probe) -> None:
        self._declare(self.backlog)
        await_first_worker(self.client)
        outcomes = self.client.run(probe.__call__, on_error="return")
        # A worker that was lost meanwhile is no reason to stop.
        failed = {
            worker: error
            for worker, error in outcomes.items()
            if isinstance(error, Exception) and worker in self.client.nthreads()
        }
        for worker, error in failed.items():
            ours = isinstance(error, DensescaleError)
            why = error if ours else f"{error!r}; install the same packages there"
            raise StoreError(
                f"{len(failed)} of {len(outcomes)} workers cannot run this job, "
                f"among them {redact(worker)}: {redact(why)}"
            )

    def _declare(self, jobs: int) -> None:
        if jobs != self.declared:
            self.declared = jobs
            most = most_workers(self.client.cluster)
            self.client.run_on_scheduler(_declare_backlog, self.client.id, jobs, most)

    def window(self) -> int:
        asked, slots = self.known_slots
        if time.monotonic() - asked > ASK_SECONDS:  # workers come and go
            self._declare(self.backlog)
            slots = sum(self.client.nthreads().values())
            self.known_slots = (time.monotonic(), slots)
        return JOBS_PER_SLOT * max(1, slots)

    def submit(self, job: Job) -> Any:
        self.submitted += 1
        if any(isinstance(task, TaskRef) for task in job.graph.values()):  # a persisted input
            return self.client.get(job.graph, [job.key], sync=False)[0]
        return self.client.submit(_run_and_tell, job, key=job.key, priority=-self.submitted)

    def run_shared(self, batch: Batch, report: Report) -> None:
        for future in self.client.get(batch.graph, batch.keys, sync=False):
            self.watch(future, future.key)
        self.wait(report, lambda: 0)

    def _next_ended(self) -> Any:
        self.window()  # which keeps the backlog up to date
        return super()._next_ended()

    def _event(self, event: Any) -> None:
        key, share = event[1]
        self.heard(tuple(key), share)

    @contextmanager
    def working(self) -> Iterator[None]:
        try:
            self.client.subscribe_topic(TOPIC, self._event)
            yield
        except KilledWorker:
            raise StoreError(
                "workers died again and again on one block, most likely for lack of memory; "
                "give them more and resume, or start anew with smaller chunks"
            ) from None
        except (CancelledError, OSError) as cause:
            if isinstance(cause, OSError) and self.client.status == "running":
                raise
            raise StoreError(
                "the scheduler was lost or the work was cancelled; resume when it is back"
            ) from None
        finally:
            for future in self.pending:
                future.release()
            with suppress(Exception):  # a closed client raises a plain Exception
                if self.client.status == "running":
                    self.client.unsubscribe_topic(TOPIC)
                    self._declare(0)
