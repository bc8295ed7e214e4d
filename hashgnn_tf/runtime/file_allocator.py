"""A NumPy memory handler (NEP 49) that maps each large array to a temporary file of its own.

The handler is compiled, since NumPy also frees arrays while an exception is being raised, when no
Python code may run. Importing this module compiles it.
"""

import contextlib
import ctypes
import mmap
import os
from collections.abc import Iterator
from typing import Any

import numba
import numpy as np
from numba import types

LEAST_BYTES = 2**23
_MOST_ARRAYS, _MOST_PATH = 2**14, 4096
_SET_HANDLER = 304  # The place of PyDataMem_SetHandler in NumPy's C API, which never changes.
_OPENING = os.O_TMPFILE | os.O_RDWR | os.O_EXCL | os.O_CLOEXEC
_ACCESS = mmap.PROT_READ | mmap.PROT_WRITE
_WORD, _INT, _CONTEXT = types.intp, types.intc, types.CPointer(types.intp)

# The handler's context is one array of words. A place that holds no array has the address 0.
_FOLDER, _LEAST, _REFUSALS, _ADDRESSES = range(4)
_SIZES = _ADDRESSES + _MOST_ARRAYS
_context = np.zeros(_SIZES + _MOST_ARRAYS, np.intp)
_folder = ctypes.create_string_buffer(_MOST_PATH)


def _libc(name: str, result: Any, *arguments: Any) -> Any:
    return types.ExternalFunction(name, result(*arguments))


_malloc, _calloc = _libc("malloc", _WORD, _WORD), _libc("calloc", _WORD, _WORD, _WORD)
_realloc, _free = _libc("realloc", _WORD, _WORD, _WORD), _libc("free", types.void, _WORD)
_memcpy = _libc("memcpy", _WORD, _WORD, _WORD, _WORD)
_open, _close = _libc("open", _INT, _WORD, _INT, _INT), _libc("close", _INT, _INT)
_reserve = _libc("posix_fallocate", _INT, _INT, _WORD, _WORD)
_mmap = _libc("mmap", _WORD, _WORD, _WORD, _INT, _INT, _INT, _WORD)
_munmap = _libc("munmap", _INT, _WORD, _WORD)
_madvise = _libc("madvise", _INT, _WORD, _WORD, _INT)


@numba.njit
def _place_of(context: Any, address: int) -> int:
    if address % mmap.PAGESIZE == 0:  # Few others are, so small arrays are spared the search.
        for place in range(_MOST_ARRAYS):
            if context[_ADDRESSES + place] == address:
                return place
    return -1


@numba.njit
def _map(context: Any, size: int) -> int:
    """The address of so many zero bytes in a new file, or 0 if they are to be in memory."""
    if size < context[_LEAST]:
        return 0
    address, place, file = -1, _place_of(context, 0), _open(context[_FOLDER], _OPENING, 0o600)
    if file >= 0:
        # The space is reserved now, since a full disk would otherwise kill the process later.
        if place >= 0 and _reserve(file, 0, size) == 0:
            address = _mmap(0, size, _ACCESS, mmap.MAP_SHARED, file, 0)
        _close(file)
    if address == -1:
        context[_REFUSALS] += 1
        return 0
    context[_ADDRESSES + place], context[_SIZES + place] = address, size
    return address


@numba.njit
def _unmap(context: Any, place: int) -> None:
    address, context[_ADDRESSES + place] = context[_ADDRESSES + place], 0
    _munmap(address, context[_SIZES + place])


@numba.cfunc(_WORD(_CONTEXT, _WORD))
def _allocate(context: Any, size: int) -> int:
    return _map(context, size) or _malloc(size)


@numba.cfunc(_WORD(_CONTEXT, _WORD, _WORD))
def _allocate_zeros(context: Any, count: int, size: int) -> int:
    return _map(context, count * size) or _calloc(count, size)


@numba.cfunc(_WORD(_CONTEXT, _WORD, _WORD))
def _resize(context: Any, address: int, size: int) -> int:
    place = _place_of(context, address) if address else -1
    if place < 0:
        return _realloc(address, size)
    moved = _map(context, size) or _malloc(size)
    if moved:
        _memcpy(moved, address, min(size, context[_SIZES + place]))
        _unmap(context, place)
    return moved


@numba.cfunc(types.void(_CONTEXT, _WORD, _WORD))
def _release(context: Any, address: int, _: int) -> None:
    place = _place_of(context, address) if address else -1
    if place >= 0:
        _unmap(context, place)
    else:
        _free(address)


@numba.njit  # It keeps the GIL, so no array is freed between the look at its place and the call.
def _drop_pages(context: np.ndarray) -> None:
    for place in range(_MOST_ARRAYS):
        if context[_ADDRESSES + place]:
            _madvise(context[_ADDRESSES + place], context[_SIZES + place], mmap.MADV_DONTNEED)


class _Handler(ctypes.Structure):
    _fields_ = (
        ("name", ctypes.c_char * 127),
        ("version", ctypes.c_uint8),
        ("context", ctypes.c_void_p),
        ("functions", ctypes.c_void_p * 4),
    )


def _python_api(name: str, result: Any, *arguments: Any) -> Any:
    return ctypes.PYFUNCTYPE(result, *arguments)((name, ctypes.pythonapi))


def _make_capsule() -> object:
    functions, name = (_allocate, _allocate_zeros, _resize, _release), b"mem_handler"
    addresses = tuple(function.address for function in functions)
    handler = _Handler(b"hashgnn_files", 1, _context.ctypes.data, addresses)
    # An array may be freed after this module, when the interpreter ends.
    _python_api("Py_IncRef", None, ctypes.py_object)((handler, name, functions, _context, _folder))
    new = _python_api("PyCapsule_New", ctypes.py_object, *[ctypes.c_void_p] * 3)
    return new(ctypes.addressof(handler), name, None)


def _find_setter() -> Any:
    table = ctypes.POINTER(ctypes.c_void_p)
    pointer = _python_api("PyCapsule_GetPointer", table, ctypes.py_object, ctypes.c_char_p)
    functions = pointer(np._core._multiarray_umath._ARRAY_API, None)  # type: ignore[attr-defined]
    return ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.py_object)(functions[_SET_HANDLER])


_capsule, _set_handler = _make_capsule(), _find_setter()


@contextlib.contextmanager
def installed(folder: str) -> Iterator[None]:
    """Makes this the handler of the calling thread. An array keeps its handler for life.

    Args:
        folder: Where the files are made.
    """
    _folder.value = os.fsencode(folder)
    _context[_FOLDER], _context[_LEAST] = ctypes.addressof(_folder), LEAST_BYTES
    before = _set_handler(_capsule)
    try:
        yield
    finally:
        _set_handler(before)


def set_aside() -> None:
    """Drops the pages of all mapped arrays from the process. Their files keep the contents."""
    _drop_pages(_context)


def refusals() -> int:
    """Returns how many large arrays could not be given a file."""
    return int(_context[_REFUSALS])


def mapped_bytes() -> int:
    """Returns the size of all arrays that are mapped now."""
    return int(_context[_SIZES:][_context[_ADDRESSES:_SIZES] != 0].sum())
