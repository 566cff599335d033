"""A sweep's tasks in worker processes, which checkpoint on a signal and never outlive their parent."""

import os
import signal
import threading
import time
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import suppress
from typing import Any

from ..errors import HeomdissError, Interrupted
from ..io.checkpoint import STOP_SIGNALS, noting_signals
from ..parallel import LAUNCHER_PREFIXES, Team
from .outcome import Outcome
from .task import Task

POLL = 0.2  # seconds


def _prepare(parent: int, threads: int) -> None:
    for name in [name for name in os.environ if name.startswith(LAUNCHER_PREFIXES)]:
        del os.environ[name]  # they describe the parent's place in an MPI job, which a worker cannot take
    os.environ["OMP_NUM_THREADS"] = str(threads)
    for number in STOP_SIGNALS:
        signal.signal(number, signal.SIG_IGN)
    threading.Thread(target=_die_with, args=(parent,), daemon=True).start()


def _die_with(parent: int) -> None:
    import psutil

    with suppress(psutil.Error):
        process = psutil.Process(parent)
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(POLL)
    os._exit(1)


def _run(task: Task) -> Outcome | None:
    """None if a signal stopped it."""

    def stop(*_: object) -> None:
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        raise KeyboardInterrupt

    try:
        signal.signal(signal.SIGTERM, stop)
        outcome = task.run(Team())
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
    except KeyboardInterrupt:
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        return None
    return outcome


class _Worker:
    """One process in a pool of its own, so that its death names its task and harms no other."""

    def __init__(self, threads: int) -> None:
        from joblib.externals.loky import ProcessPoolExecutor

        self.pool: Any = ProcessPoolExecutor(1, initializer=_prepare, initargs=(os.getpid(), threads))

    def signal(self) -> None:
        for process in list(self.pool._processes.values()):
            with suppress(OSError):
                os.kill(process.pid, signal.SIGTERM)


def run_in_processes(tasks: list[Task], workers: int, threads: int) -> Iterator[tuple[int, Outcome]]:
    """Dearest first. `threads` are shared among the workers."""
    waiting, share = sorted(range(len(tasks)), key=lambda index: tasks[index].cost()), max(1, threads // workers)
    idle = [_Worker(share) for _ in range(min(workers, len(tasks)))]
    running: dict[Future[Outcome | None], tuple[int, _Worker]] = {}
    try:
        with noting_signals() as signalled:
            while running or (waiting and not signalled.is_set()):
                while idle and waiting and not signalled.is_set():
                    index, worker = waiting.pop(), idle.pop()
                    running[worker.pool.submit(_run, tasks[index])] = index, worker
                for _, worker in running.values() if signalled.is_set() else ():
                    worker.signal()  # again and again, since a worker that is still starting ignores it
                for future in wait(running, POLL, FIRST_COMPLETED).done:
                    index, worker = running.pop(future)
                    outcome, worker = _finished(future, tasks[index], worker, share)
                    idle.append(worker)
                    if outcome is not None and not (signalled.is_set() and outcome.result is None):
                        yield index, outcome
        if signalled.is_set():
            raise Interrupted("stopped by a signal; run it again to resume.")
    finally:
        for _, worker in running.values():
            worker.pool.shutdown(kill_workers=True)
        for worker in idle:
            worker.pool.shutdown()  # gently, so that it frees its semaphores


def _finished(
    future: Future[Outcome | None], task: Task, worker: _Worker, threads: int
) -> tuple[Outcome | None, _Worker]:
    try:
        return future.result(), worker
    except BrokenExecutor:
        worker.pool.shutdown(kill_workers=True)
        return task.outcome(None, error=HeomdissError("its process was killed, probably for lack of memory.")), _Worker(
            threads
        )
