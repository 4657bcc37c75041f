"""glibc would hand each order's arrays back to the kernel, and fault them in again for the next."""

import ctypes
import platform

# From <malloc.h>.
_M_TRIM_THRESHOLD, _M_TOP_PAD, _M_MMAP_THRESHOLD = -1, -2, -3
_BYTES = {_M_MMAP_THRESHOLD: 32 << 20, _M_TRIM_THRESHOLD: 128 << 20, _M_TOP_PAD: 64 << 20}


def keep_freed_memory() -> None:
    """It holds for the whole process, so `LocalMarket`, which shares the user's, goes without."""
    if platform.libc_ver()[0] == "glibc":
        for parameter, size in _BYTES.items():
            ctypes.CDLL(None).mallopt(parameter, size)
