"""Stop the C allocator from handing a network's working memory back after every layer."""

import ctypes
import os
import platform
from functools import cache

#: The number of each in malloc.h, its environment variable, and bytes.
SETTINGS = (
    (-1, "MALLOC_TRIM_THRESHOLD_", 256 * 2**20),
    (-2, "MALLOC_TOP_PAD_", 64 * 2**20),  # with less, a thread's empty heap is unmapped, whatever the above
    (-3, "MALLOC_MMAP_THRESHOLD_", 32 * 2**20),
)


@cache
def keep_freed_memory() -> None:
    """glibc returns large blocks to the system at once, and faulting them in again is slow.

    This lets the process keep up to 256 MB that it has freed. A user's own MALLOC_ settings win.
    Only the commands call it, since a library must leave its caller's process alone.
    """
    if platform.libc_ver()[0] == "glibc" and not any(name.startswith("MALLOC_") for name in os.environ):
        libc = ctypes.CDLL(None)
        for option, name, size in SETTINGS:
            libc.mallopt(option, size)
            os.environ[name] = str(size)  # for the workers of DDP and of sweeps


def return_freed_memory() -> None:
    """What threads have freed stays in their own heaps, where no other thread can use it."""
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).malloc_trim(0)
