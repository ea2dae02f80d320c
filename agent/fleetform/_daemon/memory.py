"""Keeping an agent's resident memory near what it really uses."""

import contextlib
import ctypes

_M_MMAP_THRESHOLD, _M_ARENA_MAX = -3, -8
_PR_SET_THP_DISABLE = 41


def keep_small() -> None:
    """glibc gives each thread a heap of its own, and keeps large freed blocks there. Huge pages round all that up."""
    with contextlib.suppress(OSError, AttributeError):
        libc = ctypes.CDLL("libc.so.6")
        libc.prctl(_PR_SET_THP_DISABLE, *map(ctypes.c_ulong, (1, 0, 0, 0)))
        libc.mallopt(_M_ARENA_MAX, 1)
        libc.mallopt(_M_MMAP_THRESHOLD, 2**17)
