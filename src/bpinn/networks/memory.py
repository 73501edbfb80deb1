"""Stop the C allocator from handing a network's working memory back after every layer."""

import ctypes
import os
import platform
from functools import cache

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # from malloc.h


@cache
def keep_freed_memory() -> None:
    """glibc returns large blocks to the system at once, and faulting them in again is slow.

    This lets the process keep up to 256 MB that it has freed. A user's own MALLOC_ settings win.
    """
    if platform.libc_ver()[0] == "glibc" and not any(name.startswith("MALLOC_") for name in os.environ):
        libc = ctypes.CDLL(None)
        libc.mallopt(_TRIM_THRESHOLD, 256 * 2**20)
        libc.mallopt(_MMAP_THRESHOLD, 32 * 2**20)
