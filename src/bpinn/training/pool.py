"""Stopping a joblib sweep. Left alone, its workers would outlive it, or be killed before a checkpoint."""

import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from types import FrameType

from bpinn.errors import RunError
from bpinn.training.interrupts import STOP_SIGNALS, Interrupted, handling, signal_workers

#: Idle workers ignore this one. SIGTERM would kill them, and joblib would then kill the busy ones.
STOP_REQUEST = getattr(signal, "SIGURG", None)
POLL_SECONDS = 0.2


@contextmanager
def stopping_workers() -> Iterator[None]:
    """In the sweep's own process: pass a signal on, wait for the workers' checkpoints, and then stop."""
    received: list[int] = []
    ended = threading.Event()

    def pass_on(number: int, _frame: FrameType | None) -> None:
        workers = list(filter(_is_pooled, multiprocessing.active_children()))
        if not workers or STOP_REQUEST is None:
            raise Interrupted(number)
        received.append(number)
        threading.Thread(target=keep_asking, args=(workers, STOP_REQUEST), daemon=True).start()

    def keep_asking(workers: list[multiprocessing.process.BaseProcess], request: int) -> None:
        while not ended.wait(POLL_SECONDS):  # a worker that is still starting does not hear
            signal_workers(workers, request)

    try:
        with handling(dict.fromkeys(STOP_SIGNALS, pass_on)):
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
    if not _is_pooled(multiprocessing.current_process()):
        yield
        return
    worker = _worker()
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


def _is_pooled(process: multiprocessing.process.BaseProcess) -> bool:
    return process.name.startswith("Loky")
