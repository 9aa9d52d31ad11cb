"""The variables in a MATLAB .mat file of versions 5 to 7: real matrices, text, cell arrays and structs.

SciPy's reader is not used, because a damaged file can crash it, or make it unpack without bound.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from pfcore.errors import InputError

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED, _UTF8 = 14, 15, 16
_NUMBERS = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8", 17: "u2"}
_CELL, _STRUCT, _TEXT, _FIRST_NUMERIC, _LAST_NUMERIC = 1, 2, 4, 6, 15
_IS_COMPLEX = 0x800
_MAX_DEPTH = 4


def read_variables(content: bytes, max_bytes: int) -> dict[str, Any]:
    """By name: an array of floats, a str, a list for a cell array, a dict for a struct, and None for anything else."""
    order = {b"IM": "<", b"MI": ">"}.get(content[_HEADER_BYTES - 2 : _HEADER_BYTES])
    if order is None or content.startswith(b"MATLAB 7.3"):
        raise InputError("it is not a .mat file of versions 5 to 7. Save it with the option -v7")
    variables = {}
    try:
        for kind, data in _elements(memoryview(content)[_HEADER_BYTES:], order):
            if kind == _COMPRESSED:
                unpacked = zlib.decompressobj().decompress(data, max_bytes + 1)
                max_bytes -= len(unpacked)
                if max_bytes < 0:
                    raise InputError("it unpacks to more than the limit on a case's size")
                kind, data = next(_elements(memoryview(unpacked), order))
            if kind == _MATRIX:
                name, value = _matrix(data, order, 0)
                variables[name] = value
    except (ValueError, KeyError, IndexError, StopIteration, ArithmeticError, struct.error, zlib.error) as error:
        raise error if isinstance(error, InputError) else InputError("it is damaged or cut short") from None
    return variables


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    """Each has a type and a size, which share four bytes if the size is at most four."""
    position = 0
    while position < len(data):
        kind, size = struct.unpack_from(f"{order}II", data, position)
        if kind >> 16:
            yield kind & 0xFFFF, data[position + 4 : position + 4 + (kind >> 16)]
            position += 8
        elif position + 8 + size > len(data):
            raise ValueError
        else:
            yield kind, data[position + 8 : position + 8 + size]
            position += 8 + size + (0 if kind == _COMPRESSED else -size % 8)


def _matrix(data: memoryview, order: str, depth: int) -> tuple[str, Any]:
    if not data:
        return "", None
    parts = list(_elements(data, order))

    def numbers(k: int) -> Any:
        return np.frombuffer(parts[k][1], order + _NUMBERS[parts[k][0]])

    flags = int(numbers(0)[0])
    kind = flags & 0xFF
    if kind > _LAST_NUMERIC or depth > _MAX_DEPTH:
        return "", None
    shape, name = numbers(1).tolist(), bytes(parts[2][1]).decode("latin-1")
    if kind == _TEXT:
        is_utf8 = parts[3][0] == _UTF8
        return name, bytes(parts[3][1]).decode("utf-8", "replace") if is_utf8 else "".join(
            map(chr, numbers(3).astype(int))
        )
    if kind == _CELL:
        return name, [_matrix(cell, order, depth + 1)[1] for _, cell in parts[3:]]
    if kind == _STRUCT and math.prod(shape) == 1:
        width, names = int(numbers(3)[0]), bytes(parts[4][1])
        fields = [names[k : k + width].partition(b"\0")[0].decode("latin-1") for k in range(0, len(names), width)]
        return name, {f: _matrix(value, order, depth + 1)[1] for f, (_, value) in zip(fields, parts[5:], strict=True)}
    if kind >= _FIRST_NUMERIC and not flags & _IS_COMPLEX:
        with np.errstate(invalid="ignore"):
            values = numbers(3).astype(float)
        return name, values.reshape([int(size) for size in shape], order="F") if values.size else np.zeros((0, 0))
    return name, None
