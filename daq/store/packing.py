"""How values are laid out in the store's columns."""

import zlib
from datetime import UTC, datetime
from typing import Any

import numpy as np
import orjson
from numpy.typing import NDArray


def pack_counts(counts: NDArray[np.int64]) -> bytes:
    """Little-endian 64-bit counts, all first bytes first: the high ones then compress to nothing."""
    planes = np.ascontiguousarray(counts, dtype="<i8").view(np.uint8).reshape(-1, 8).T
    return zlib.compress(planes.tobytes(), 3)


def unpack_counts(blob: bytes) -> NDArray[np.int64]:
    planes = np.frombuffer(zlib.decompress(blob), dtype=np.uint8).reshape(8, -1)
    return np.ascontiguousarray(planes.T).view("<i8").ravel()


def json_text(value: Any) -> str:
    return orjson.dumps(value, option=orjson.OPT_SERIALIZE_NUMPY).decode()


def pack_text(text: str) -> bytes:
    return zlib.compress(text.encode(), 3)


def unpack_text(blob: bytes) -> str:
    return zlib.decompress(blob).decode()


def time_text(time: datetime) -> str:
    """ISO 8601 in UTC, of fixed length so that text order is time order."""
    return time.astimezone(UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")
