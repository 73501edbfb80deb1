"""Scenes and cameras are drawn in many small calls that hold Python's lock, so threads cannot share them."""

import os
import signal
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from multiprocessing import current_process
from typing import Generic, TypeVar

import torch
from torch.utils.data import DataLoader, Dataset

from bpinn.errors import InputError

Result = TypeVar("Result")


def usable_cores() -> int:
    """A cluster's job may have only a few of its machine's."""
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


def in_workers(work: Callable[[int], Result], numbers: Iterable[int], workers: int) -> Iterator[Result]:
    """Like `map`, in forked processes of one thread each. Only Linux forks safely."""
    if workers < 2 or sys.platform != "linux" or current_process().daemon:
        yield from map(work, numbers)
        return
    with warnings.catch_warnings(action="ignore"):  # of more workers than cores, and of idle threads
        loader = DataLoader(
            _Work(work),
            batch_size=None,
            sampler=numbers,
            num_workers=workers,
            collate_fn=lambda result: result,
            worker_init_fn=_ignore_stops,
            multiprocessing_context="fork",
            generator=torch.Generator(),  # or it would draw its seed from the global one
        )
        results = iter(loader)
    for result in results:
        if isinstance(result, InputError):
            raise result
        yield result


class _Work(Dataset[Result | InputError], Generic[Result]):
    def __init__(self, work: Callable[[int], Result]) -> None:
        self.work = work

    def __getitem__(self, index: int) -> Result | InputError:
        try:
            return self.work(index)
        except InputError as error:  # torch would put the traceback into its message
            return error


def _ignore_stops(_worker: int) -> None:
    """The run saves a checkpoint first, and then ends its workers itself."""
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1, signal.SIGUSR2):
        signal.signal(number, signal.SIG_IGN)
