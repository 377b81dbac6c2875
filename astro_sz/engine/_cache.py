"""A cache of arrays that is bounded in bytes and safe under threads."""

from __future__ import annotations

from collections.abc import Hashable
from threading import Lock

from .._support import Array

_OVERHEAD_BYTES = 512  # of one entry's Python objects


class ArrayCache:
    """Drops its oldest entries first, so that a hit needs no lock."""

    def __init__(self, max_bytes: int) -> None:
        self.max_bytes = max_bytes
        self.n_bytes = 0
        self._arrays: dict[Hashable, Array] = {}
        self._sizes: dict[Hashable, int] = {}
        self._lock = Lock()
        self.get = self._arrays.get

    def put(self, key: Hashable, array: Array, key_bytes: int) -> None:
        """Store ``array`` and make it read-only."""
        array.flags.writeable = False
        with self._lock:
            if key in self._arrays:
                return
            self._arrays[key] = array
            self._sizes[key] = array.nbytes + key_bytes + _OVERHEAD_BYTES
            self.n_bytes += self._sizes[key]
            while self.n_bytes > self.max_bytes:
                oldest = next(iter(self._sizes))
                self.n_bytes -= self._sizes.pop(oldest)
                del self._arrays[oldest]
