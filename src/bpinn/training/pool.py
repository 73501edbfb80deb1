"""Stopping a sweep's jobs on this machine. They would outlive it, or be killed before a checkpoint."""

import multiprocessing
import os
import signal
import tempfile
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from types import FrameType

from filelock import BaseFileLock, FileLock, Timeout

from bpinn.errors import RunError
from bpinn.training.interrupts import STOP_SIGNALS, Interrupted, handling, signal_workers

#: Idle workers ignore this one. SIGTERM would kill them, and joblib would then kill the busy ones.
STOP_REQUEST = getattr(signal, "SIGURG", None)
POLL_SECONDS = 0.2
SWEEP_LOCK = "BPINN_SWEEP_LOCK"


@contextmanager
def stopping_workers(arguments: Sequence[str]) -> Iterator[None]:
    """In the sweep's own process: pass a signal on, wait for the workers' checkpoints, and then stop."""
    received: list[int] = []
    ended = threading.Event()

    def pass_on(number: int, _frame: FrameType | None) -> None:
        if sweep_lock:
            received.append(number)
            sweep_lock.release()
            return
        workers = list(filter(_is_pooled, multiprocessing.active_children()))
        if not workers or STOP_REQUEST is None:
            raise Interrupted(number)
        received.append(number)
        threading.Thread(target=keep_asking, args=(workers, STOP_REQUEST), daemon=True).start()

    def keep_asking(workers: list[multiprocessing.process.BaseProcess], request: int) -> None:
        while not ended.wait(POLL_SECONDS):  # a worker that is still starting does not hear
            signal_workers(workers, request)

    try:
        with _sweep_lock(arguments) as sweep_lock, handling(dict.fromkeys(STOP_SIGNALS, pass_on)):
            yield
    except Exception:
        if not received:
            raise
    finally:
        ended.set()
    if received:
        raise Interrupted(received[0])


@contextmanager
def pooled_job() -> Iterator[None]:
    """In a worker, a stopped job fails like any other, and so do those queued after it."""
    worker: _Worker | _LocalJob
    if _is_pooled(multiprocessing.current_process()):
        worker = _worker()
    elif {SWEEP_LOCK, "SUBMITIT_LOCAL_JOB_ID"} <= os.environ.keys():
        worker = _LocalJob(os.environ[SWEEP_LOCK])
    else:
        yield
        return
    try:
        if not worker.is_stopped:
            yield
            return
    except Interrupted:
        worker.stop(signal.SIGTERM, None)
    raise RunError("the sweep was stopped")


class _Worker:
    def __init__(self) -> None:
        self.is_stopped, self.parent = False, os.getppid()
        for number in STOP_SIGNALS:
            signal.signal(number, self.stop)
        if STOP_REQUEST is not None:
            signal.signal(STOP_REQUEST, self._hear_request)
        threading.Thread(target=self._watch_parent, daemon=True).start()

    def stop(self, number: int, _frame: FrameType | None) -> None:
        self.is_stopped = True
        if os.getppid() != self.parent:  # nobody is left to end this process
            os._exit(128 + number)

    def _hear_request(self, _number: int, _frame: FrameType | None) -> None:
        if not self.is_stopped:
            self.is_stopped = True
            signal.raise_signal(signal.SIGTERM)  # for the run, if one is listening

    def _watch_parent(self) -> None:
        while os.getppid() == self.parent:
            time.sleep(POLL_SECONDS)
        os.kill(os.getpid(), signal.SIGTERM)


_worker = cache(_Worker)


@contextmanager
def _sweep_lock(arguments: Sequence[str]) -> Iterator[BaseFileLock | None]:
    """submitit's local jobs are no children of the sweep, and take SIGTERM for a mere warning.

    So they run only while it holds a lock, which the system frees even after `kill -9`.
    """
    if not (
        {"-m", "--multirun", "hydra.mode=MULTIRUN"} & set(arguments)
        and any(one.endswith("=submitit_local") for one in arguments)
    ):
        yield None
        return
    with tempfile.TemporaryDirectory() as folder, FileLock(os.path.join(folder, "sweep")) as lock:
        os.environ[SWEEP_LOCK] = lock.lock_file
        try:
            yield lock
        finally:
            del os.environ[SWEEP_LOCK]


class _LocalJob:
    def __init__(self, lock_file: str) -> None:
        self.lock = FileLock(lock_file)
        self.is_stopped = self._is_free()
        signal.signal(signal.SIGINT, self.stop)
        threading.Thread(target=self._watch_lock, daemon=True).start()

    def stop(self, _number: int, _frame: FrameType | None) -> None:
        self.is_stopped = True

    def _is_free(self) -> bool:
        try:
            with self.lock.acquire(timeout=0):
                return True
        except Timeout:
            return False

    def _watch_lock(self) -> None:
        while not self._is_free():
            time.sleep(POLL_SECONDS)
        os.kill(os.getpid(), signal.SIGINT)


def _is_pooled(process: multiprocessing.process.BaseProcess) -> bool:
    return process.name.startswith("Loky")
