"""Runs of sound records through libmseed itself: pymseed's objects cost ten times as much as decoding does."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pymseed
from pymseed.clib import clibmseed, ffi
from pymseed.logging import begin_operation

from quakesift.arrays import Array

Raw = Any  # libmseed's MS3Record; it is overwritten by the next

_TYPES: dict[bytes, np.dtype[Any]] = {b"i": np.dtype(np.int32), b"f": np.dtype(np.float32), b"d": np.dtype(np.float64)}


def parse(content: bytes, check_crc: bool) -> Iterator[Raw]:
    """The records from the start, with their samples still packed, up to the first thing that is not one."""
    begin_operation()
    flags = clibmseed.MSF_ATENDOFFILE | (clibmseed.MSF_VALIDATECRC if check_crc else 0)
    start, handle, offset = ffi.from_buffer(content), ffi.new("MS3Record **"), 0
    try:
        while (left := len(content) - offset) >= clibmseed.MINRECLEN:
            if clibmseed.msr3_parse(start + offset, left, handle, flags, 0):
                return
            offset += (raw := handle[0]).reclen
            yield raw
    finally:
        clibmseed.msr3_free(handle)


def source_id(raw: Raw) -> bytes:
    return bytes(ffi.string(raw.sid))


def rate_hz(raw: Raw) -> float:
    rate: float = raw.samprate
    return -1 / rate if rate < 0 else rate


def samples(raw: Raw) -> Array | None:
    """None if they cannot be unpacked."""
    if clibmseed.msr3_unpack_data(raw, 0) != raw.samplecnt or (kind := _TYPES.get(raw.sampletype)) is None:
        return None
    return np.frombuffer(ffi.buffer(raw.datasamples, raw.samplecnt * kind.itemsize), kind).copy()


def integrity_failures() -> list[str]:
    """Since `parse` began. A corrupt Steim frame decodes to wrong samples, with only such a message to show for it."""
    return [message for message in pymseed.get_error_messages() if "integrity" in message]
