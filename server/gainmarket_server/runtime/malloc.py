"""glibc would hand each job's arrays back to the kernel, and fault them in again for the next."""

import ctypes
import platform

# From <malloc.h>.
_M_TRIM_THRESHOLD = -1
_M_TOP_PAD = -2
_M_MMAP_THRESHOLD = -3

# Larger values trade idle memory for fewer page faults.
_BYTES = {
    # Arrays up to this size come from the heap. It is the most that glibc accepts.
    _M_MMAP_THRESHOLD: 32 << 20,
    # Free memory that the heap keeps: room for a few such arrays.
    _M_TRIM_THRESHOLD: 128 << 20,
    # The heap grows by this much more than it must, and so grows seldom.
    _M_TOP_PAD: 64 << 20,
}


def keep_freed_memory() -> None:
    """It holds for the whole process, so do not call it inside a user's own program."""
    if platform.libc_ver()[0] == "glibc":
        for parameter, size in _BYTES.items():
            ctypes.CDLL(None).mallopt(parameter, size)
