"""The local engine with several copies of the deployment, each in a process of its own."""

import contextlib
import itertools
import os
import pickle
import queue
import subprocess
import sys
import traceback
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import IO, Any

import cloudpickle
from threadpoolctl import threadpool_limits

from cellfree.engine import children
from cellfree.engine.allocator import keeping_freed_memory
from cellfree.engine.worker import Job, Outcome, Source, Worker
from cellfree.errors import RunError


class ReplicatedEngine:
    """A batch goes to whichever process is free. They talk through pipes that only they hold."""

    def __init__(self, replicas: int) -> None:
        self._free: queue.SimpleQueue[_Replica] = queue.SimpleQueue()
        self._replicas = [_Replica() for _ in range(replicas)]
        self._threads = ThreadPoolExecutor(replicas)
        for replica in self._replicas:
            self._free.put(replica)

    def run(
        self, job: Job, batches: Iterable[range], source: Source | None = None
    ) -> Iterator[list[Outcome]]:
        """See `Engine`."""

        def work(frames: range) -> list[Outcome]:
            replica = self._free.get()
            try:
                return replica.run(
                    job, source.batch(frames, *job.needs(job.nodes)) if source else frames
                )
            finally:
                self._free.put(replica)

        futures = (self._threads.submit(work, frames) for frames in batches)
        pending = deque(itertools.islice(futures, 2 * len(self._replicas)))
        try:
            while pending:
                yield pending.popleft().result()
                pending.extend(itertools.islice(futures, 1))
        finally:
            for future in pending:
                future.cancel()

    def close(self) -> None:
        """End the processes, whatever they are doing."""
        for replica in self._replicas:
            replica.process.kill()
        self._threads.shutdown(cancel_futures=True)
        for replica in self._replicas:
            with contextlib.suppress(OSError):
                replica.process.communicate()


class _Replica:
    def __init__(self) -> None:
        self.process = children.start(serve, stdout=subprocess.PIPE)
        self._job: Job | None = None

    def run(self, job: Job, work: Any) -> list[Outcome]:
        assert self.process.stdin
        assert self.process.stdout
        try:
            _put((None if job is self._job else job, work), self.process.stdin)
            self._job, answer = job, pickle.load(self.process.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            raise RunError(f"a replica's process ended with status {self.process.wait()}") from None
        if isinstance(answer, str):
            raise RunError(answer)
        return list(answer)


def _put(item: object, pipe: IO[bytes]) -> None:
    pipe.write(cloudpickle.dumps(item))
    pipe.flush()


def serve() -> None:
    """A replica's program: answer each order with its outcomes, or with the text of an error."""
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what a receiver prints must not get among them
    with contextlib.suppress(EOFError, BrokenPipeError), keeping_freed_memory():
        while True:
            job, work = pickle.load(sys.stdin.buffer)
            if job:
                threadpool_limits(1)
                worker = Worker(job, job.nodes)
            try:
                answer: object = worker.run(work)
            except Exception as error:
                answer = str(error) if isinstance(error, RunError) else traceback.format_exc()
            _put(answer, answers)
