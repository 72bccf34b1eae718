"""Run jobs on the current dask scheduler, a bounded number at a time."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import partial
from queue import Empty, SimpleQueue
from typing import Any

import dask
import dask.threaded

from densescale_xr.pipeline.layer import Graph
from densescale_xr.pipeline.resources import local_threads
from densescale_xr.store.tasks import Batch, Job, Probe, Stored

Report = Callable[[Stored], None]
JOBS_PER_SLOT = 2  # one running and one queued, so that no worker waits for the client
POLL_SECONDS = 0.2


class Runner:
    """Any of dask's local schedulers, given a batch at a time."""

    def __init__(self, get: Any) -> None:
        self.get = get
        self.running: dict[Any, float] = {}  # the share done of each job under way
        self.backlog = 0  # jobs that have not ended, whether submitted or not
        self.tick: Callable[[], None] = lambda: None

    @contextmanager
    def working(self) -> Iterator[None]:
        """Surrounds all the work of a run."""
        yield

    def check_workers(self, probe: Probe) -> None:
        """Nothing to check on one machine."""

    def compute(self, graph: Graph, key: Any) -> Any:
        return self.get(graph, key)

    def in_order(self, jobs: Iterable[Job]) -> Generator[Any]:
        """The result of each job, in the order of the jobs."""
        for job in jobs:
            yield self.get(job.graph, job.key)

    def run(self, batches: Iterable[Batch], report: Report) -> None:
        for batch in batches:
            self.run_shared(batch, report)

    def run_shared(self, batch: Batch, report: Report) -> None:
        """Leave the order to dask, which computes once what several blocks need."""
        waiting = set(batch.keys)

        def after_task(key: Any, result: Any, *_: Any) -> None:
            if key in waiting:
                waiting.remove(key)
                report(result)

        hooks = [(None, None, None, after_task, None)]
        results = self.get(batch.graph, batch.keys, callbacks=hooks)
        for key, result in zip(batch.keys, results, strict=True):
            after_task(key, result)  # not every scheduler calls hooks


class WindowRunner(Runner):
    """Submits jobs in order, and the next one whenever one ends."""

    def __init__(self, get: Any) -> None:
        super().__init__(get)
        self.pending: dict[Any, Any] = {}  # the key of each future
        self.ended: SimpleQueue[Any] = SimpleQueue()

    def submit(self, job: Job) -> Any:
        raise NotImplementedError

    def window(self) -> int:
        """How many jobs may be submitted at one time."""
        raise NotImplementedError

    def heard(self, key: Any, share: float) -> None:
        if key in self.running:  # a report of progress may arrive after the result
            self.running[key] = share

    def watch(self, future: Any, key: Any) -> Any:
        self.pending[future] = key
        future.add_done_callback(self.ended.put)
        return future

    def _start(self, job: Job) -> Any:
        self.running[job.key] = 0.0
        return self.watch(self.submit(job), job.key)

    def _next_ended(self) -> Any:
        """A finished future, or `None` after a pause, to notice new workers and Ctrl-C."""
        with suppress(Empty):
            return self.ended.get(timeout=POLL_SECONDS)
        self.tick()
        return None

    def _result(self, future: Any) -> Any:
        self.running.pop(self.pending.pop(future), None)
        self.backlog -= 1
        return future.result()

    def in_order(self, jobs: Iterable[Job]) -> Generator[Any]:
        waiting = iter(jobs)
        ended: set[Any] = set()
        futures: deque[Any] = deque()
        while True:
            while len(futures) < self.window() and (job := next(waiting, None)):
                futures.append(self._start(job))
            if not futures:
                return
            if futures[0] in ended:
                ended.remove(futures[0])
                yield self._result(futures.popleft())
            else:
                ended |= {self._next_ended()} - {None}

    def run(self, batches: Iterable[Batch], report: Report) -> None:
        for batch in batches:
            jobs = batch.separate()
            if jobs is None:
                self.wait(report, lambda: 0)
                self.run_shared(batch, report)
            for job in jobs or ():
                self.wait(report, lambda: self.window() - 1)
                self._start(job)
        self.wait(report, lambda: 0)

    def wait(self, report: Report, most_pending: Callable[[], int]) -> None:
        while len(self.pending) > most_pending():
            if (future := self._next_ended()) is not None:
                report(self._result(future))


class SerialRunner(WindowRunner):
    """dask's synchronous scheduler: each job runs on this thread, as it is submitted."""

    def window(self) -> int:
        return 1

    def submit(self, job: Job) -> Any:
        def heard(share: float) -> None:
            self.heard(job.key, share)
            self.tick()

        future: Future[Any] = Future()
        future.set_result(job(heard))
        return future


class ThreadRunner(WindowRunner):
    def __init__(self) -> None:
        super().__init__(dask.threaded.get)
        self.threads = local_threads()
        self.pool = ThreadPoolExecutor(self.threads, "densescale")

    def window(self) -> int:
        return JOBS_PER_SLOT * self.threads

    def submit(self, job: Job) -> Any:
        return self.pool.submit(job, partial(self.heard, job.key))

    @contextmanager
    def working(self) -> Iterator[None]:
        patient = True  # blocks under way are worth keeping, unless the user wants to stop
        try:
            yield
        except KeyboardInterrupt:
            patient = False
            raise
        finally:
            self.pool.shutdown(wait=patient, cancel_futures=True)
