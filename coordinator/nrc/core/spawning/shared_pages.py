"""Lets forked agents go on sharing the fork server's memory.

A page is shared until a child first writes to it, and is then copied whole. Importing leaves small free blocks
scattered over many pages, and the allocators hand those out first, so a child would copy 4 kB for each few bytes that
it asks for. Taking them up before the first fork makes the children fill new pages densely instead.
"""

import ctypes
import gc
import sys

# How many blocks of each size in bytes to take. More than this saved nothing, as measured on Python 3.11 with glibc.
_C_BLOCKS = {8192: 200, 2048: 300, 512: 500, 256: 2000, 128: 2000, 64: 2000, 24: 4000}
_PYTHON_BYTES_OF_EACH_SIZE = 64_000
_PYTHON_SIZES = range(16, 513, 16)  # the size classes of Python's allocator for small objects


def prepare_to_fork() -> None:
    gc.collect()  # it also empties the lists of freed tuples, dicts and floats
    if sys.version_info < (3, 13):
        # A child that replaced an entry would write to the count of references of some far-off name.
        sys._clear_type_cache()
    else:
        sys._clear_internal_caches()
    if sys.platform == "linux":
        _take_free_blocks()
    gc.freeze()  # so that collections in the children leave these objects alone


def _take_free_blocks() -> None:
    malloc = ctypes.CDLL(None).malloc
    for size, count in _C_BLOCKS.items():
        for _ in range(count):
            malloc(ctypes.c_size_t(size))
    object_malloc = ctypes.pythonapi.PyObject_Malloc
    for size in _PYTHON_SIZES:
        for _ in range(_PYTHON_BYTES_OF_EACH_SIZE // size):
            object_malloc(ctypes.c_size_t(size))
