"""MATLAB files, in which ITK keeps a matrix and SPM its parameters."""

import io
import struct
import zlib
from pathlib import Path
from typing import Any

from brainnorm.io.files import read_bytes
from brainnorm.io.limits import FILE_BYTES
from brainnorm.problems import InputError

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_KINDS = {*range(1, 8), 9, *range(12, 19)}


def is_matlab(start: bytes) -> bool:
    """Version 4, which ITK writes, opens with two small 32-bit numbers."""
    return start.startswith(b"MATLAB") or start[:8].count(0) > 4


def load(path: Path) -> dict[str, Any]:
    """The file's variables by name."""
    from scipy.io import loadmat

    content = read_bytes(path, "a transform")
    if content.startswith(b"MATLAB 7.3"):
        raise InputError(f"{path} is in MATLAB's format 7.3. Save it again with `save -v7`.")
    if 0 not in content[:4]:
        order = "<" if content[_HEADER_BYTES - 2 : _HEADER_BYTES] == b"IM" else ">"
        _check_elements(memoryview(content)[_HEADER_BYTES:], order)
    return loadmat(io.BytesIO(content))


def _check_elements(content: memoryview, order: str) -> None:
    """scipy trusts the kind and the length that each element claims."""
    while len(content) >= 8:
        kind, length = struct.unpack_from(f"{order}II", content)
        if kind >> 16:  # Up to four bytes are kept in the tag itself.
            kind, length = kind & 0xFFFF, 0
        body = content[8 : 8 + length]
        if kind not in _KINDS or len(body) < length:
            raise ValueError("a damaged element")
        if kind == _COMPRESSED:
            body = memoryview(zlib.decompressobj().decompress(body, FILE_BYTES.most))
        if kind in (_MATRIX, _COMPRESSED):
            _check_elements(body, order)
        content = content[8 + length + (0 if kind == _COMPRESSED else -length % 8) :]
