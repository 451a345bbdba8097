"""Giving freed memory back to the system."""

import ctypes
import gc

_malloc_trim = getattr(ctypes.CDLL(None), "malloc_trim", None)  # only glibc has it


def release_freed_memory() -> None:
    """glibc keeps up to 64 MB of freed arrays, and a controller may then wait for hours on a shared login node."""
    if _malloc_trim:
        _malloc_trim(0)


def release_garbage() -> None:
    """Also free what reference cycles hold, such as a finished search. The collector counts objects, not bytes."""
    gc.collect()
    release_freed_memory()
