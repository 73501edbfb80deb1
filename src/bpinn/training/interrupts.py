"""SIGTERM and Ctrl-C: stop at the end of a step, with a checkpoint."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)


class Interrupted(SystemExit):
    """Exits as a shell expects of a signal. Not being an Exception, it also ends a sweep."""

    def __init__(self, number: int) -> None:
        super().__init__(128 + number)


class StopRequests:
    """While `patient`, a signal is only noted, and passed on to any DDP workers."""

    def __init__(self) -> None:
        self.received: int | None = None
        self.patient = False

    def listen(self) -> None:
        if threading.current_thread() is threading.main_thread():
            for number in STOP_SIGNALS:
                signal.signal(number, self._handle)

    @contextmanager
    def listening(self) -> Iterator[None]:
        earlier = {number: signal.getsignal(number) for number in STOP_SIGNALS}
        self.listen()
        try:
            yield
        finally:
            if threading.current_thread() is threading.main_thread():
                for number, handler in earlier.items():
                    signal.signal(number, handler)

    def _handle(self, number: int, _frame: object) -> None:
        if not self.patient:
            raise Interrupted(number)
        self.received = number
        for worker in multiprocessing.active_children():
            if worker.pid:
                os.kill(worker.pid, signal.SIGTERM)
