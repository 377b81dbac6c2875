"""Records in files: JSON for their structure, and one run of floats for their arrays.

A record is a dict of text, numbers, arrays, lists and further records. In the JSON, an
array stands as ``{"start": ..., "shape": [...], "complex": ...}``.
"""

from __future__ import annotations

import base64
import json
import math
import zlib
from typing import Any

import numpy as np

from .._support import Array, Record
from ._files import MAX_BINARY_BYTES

# The key of a table's metadata under which a record is kept.
RECORD_KEY = "astro_sz_record"
_LINE_LENGTH = 4000


def packed(record: Record) -> tuple[str, Array]:
    """Return a record's JSON and its numbers. An array that it holds twice is kept once."""
    pieces: list[Array] = [np.zeros(0)]
    # By identity. Each array is held beside its place, so that its id stays its own.
    places: dict[int, tuple[object, Record]] = {}
    count = 0

    def place_of(array: np.ndarray | np.generic) -> object:
        nonlocal count
        if isinstance(array, np.generic):
            return array.item()
        if id(array) not in places:
            is_complex = np.iscomplexobj(array)
            places[id(array)] = (
                array,
                {"start": count, "shape": array.shape, "complex": is_complex},
            )
            flat = np.ascontiguousarray(array, complex if is_complex else float).ravel()
            pieces.append(flat.view(float))
            count += pieces[-1].size
        return places[id(array)][1]

    return json.dumps(record, default=place_of, allow_nan=False), np.concatenate(pieces)


def unpacked(text: str | bytes, numbers: Array) -> Record:
    """Return the record that `packed` took apart. Its arrays are views of ``numbers``."""
    arrays: dict[str, np.ndarray] = {}

    def with_array(entry: Record) -> Any:  # noqa: ANN401
        if entry.keys() != {"start", "shape", "complex"}:
            return entry
        size = math.prod(entry["shape"]) * (2 if entry["complex"] else 1)
        flat = numbers[entry["start"] : entry["start"] + size]
        array = flat.view(complex if entry["complex"] else float).reshape(entry["shape"])
        # What was one array is one again.
        return arrays.setdefault(str(entry), array)

    return dict(json.loads(text, object_hook=with_array))


def as_text(record: Record) -> list[str]:
    """Return a record as lines of ASCII: its JSON, a zero byte and its numbers, compressed."""
    text, numbers = packed(record)
    # The differences of the bit patterns lose nothing, and are few along an even axis.
    steps = np.diff(numbers.view(np.int64), prepend=0).astype("<i8")
    code = base64.b64encode(zlib.compress(text.encode() + b"\0" + steps.tobytes())).decode()
    return [code[at : at + _LINE_LENGTH] for at in range(0, len(code), _LINE_LENGTH)]


def from_text(lines: list[str]) -> Record:
    """Return the record that `as_text` wrote. zlib's own checksum tells of any damage."""
    stream = zlib.decompressobj()
    content = stream.decompress(base64.b64decode("".join(lines)), MAX_BINARY_BYTES)
    if not stream.eof:
        raise ValueError(f"its {RECORD_KEY} is incomplete, or too large.")
    text, _, steps = content.partition(b"\0")
    return unpacked(text, np.frombuffer(steps, "<i8").cumsum(dtype=np.int64).view(float))
