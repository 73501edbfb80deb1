"""SIGTERM, Ctrl-C and a scheduler's warnings: stop at the end of a step, with a checkpoint."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from types import FrameType

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)
Handler = Callable[[int, FrameType | None], object]


class Interrupted(SystemExit):
    """Exits as a shell expects of a signal. Not being an Exception, it also ends a sweep."""

    def __init__(self, number: int) -> None:
        super().__init__(128 + number)
        self.number = number


class StopRequests:
    """While `patient`, a signal is only noted, and passed on to any DDP workers.

    Under submitit, SIGTERM only warns of pre-emption, so the run saves a checkpoint and goes on.
    The signal that stops it is the one on which submitit requeues the job.
    """

    def __init__(self) -> None:
        self.received: int | None = None
        self.patient = self.wants_checkpoint = False
        self.requeue_signal = _requeue_signal()

    def listen(self) -> None:
        _install(self._handlers())

    @contextmanager
    def listening(self) -> Iterator[None]:
        try:
            with handling(self._handlers()):
                yield
        except Interrupted as stop:
            if stop.number == self.requeue_signal and callable(requeue := signal.getsignal(stop.number)):
                requeue(stop.number, None)
            raise

    def _handlers(self) -> dict[int, Handler]:
        if self.requeue_signal is None:
            return dict.fromkeys(STOP_SIGNALS, self._stop)
        stops: dict[int, Handler] = dict.fromkeys((signal.SIGINT, self.requeue_signal), self._stop)
        return stops | dict.fromkeys((signal.SIGTERM, signal.SIGURG), self._save)

    def _stop(self, number: int, _frame: FrameType | None) -> None:
        if not self.patient:
            raise Interrupted(number)
        self.received = number
        signal_workers(multiprocessing.active_children(), self.requeue_signal or signal.SIGTERM)

    def _save(self, _number: int, _frame: FrameType | None) -> None:
        self.wants_checkpoint = True
        signal_workers(multiprocessing.active_children(), signal.SIGURG)  # harmless before they listen


@contextmanager
def handling(handlers: dict[int, Handler]) -> Iterator[None]:
    earlier = {number: signal.getsignal(number) for number in handlers}
    _install(handlers)
    try:
        yield
    finally:
        _install(earlier)  # type: ignore[arg-type]


def signal_workers(workers: Iterable[multiprocessing.process.BaseProcess], number: int) -> None:
    for worker in workers:
        if worker.pid:
            with suppress(ProcessLookupError):
                os.kill(worker.pid, number)


def _install(handlers: dict[int, Handler]) -> None:
    if threading.current_thread() is threading.main_thread():
        for number, handler in handlers.items():
            signal.signal(number, handler)


def _requeue_signal() -> int | None:
    """The signal that submitit listens for, if this process is one of its jobs."""
    for number in signal.valid_signals():
        handler = signal.getsignal(number)
        is_submitits = str(getattr(handler, "__module__", "")).startswith("submitit")
        if is_submitits and "requeue" in getattr(handler, "__name__", ""):
            return int(number)
    return None
