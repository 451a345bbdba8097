"""Giving freed memory back to the system."""

import ctypes

_malloc_trim = getattr(ctypes.CDLL(None), "malloc_trim", None)  # only glibc has it


def release_freed_memory() -> None:
    """glibc keeps up to 64 MB of freed arrays, and a controller may then wait for hours on a shared login node."""
    if _malloc_trim:
        _malloc_trim(0)
