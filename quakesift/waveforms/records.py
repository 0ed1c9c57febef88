"""miniSEED 2 and 3 records: finding, decoding and writing them."""

import re
from collections.abc import Container, Iterator
from dataclasses import dataclass
from functools import lru_cache
from mmap import mmap
from typing import NamedTuple

import numpy as np
import pymseed

from quakesift.arrays import Array
from quakesift.timebase import ALL_TIME, EARLIEST_NS, LATEST_NS, SECOND_NS, Span
from quakesift.waveforms import libmseed

MAX_RECORD_BYTES = 1 << 20

# How a record of version 2 or 3 begins; used to find the next one after damage.
_RECORD_START = re.compile(rb"[0-9 \x00]{6}[DRQM][ \x00]|MS\x03")
_FILLER = re.compile(rb"(?:[0-9]{6}[ ]|[ \x00])*+")
_RATES_HZ = (1e-4, 1e6)
_TEXT = int(pymseed.DataEncoding.TEXT)


class BadRecordError(Exception):
    """A record cannot be trusted. The message says why."""


@dataclass(frozen=True, slots=True)
class Record:
    channel: str  # network.station.location.channel
    start_ns: int
    rate_hz: float
    samples: Array

    @property
    def stop_ns(self) -> int:
        """When the sample after the last is due."""
        return self.start_ns + round(self.samples.size * SECOND_NS / self.rate_hz)


class Header(NamedTuple):
    channel: str
    span_ns: Span  # empty if the record holds no waveform, as with logs
    rate_hz: float
    offset: int
    size: int


@dataclass(frozen=True, slots=True)
class Damage:
    offset: int
    reason: str


def station_of(channel: str) -> str:
    """`network.station`."""
    return channel.rsplit(".", 2)[0]


def scan(content: bytes | mmap, offset: int = 0) -> Iterator[Header | Damage]:
    """Every record in a file's content, and every stretch between them that is not one."""
    previous: Header | None = None  # held back until what follows shows that it is whole
    while offset < len(content):
        try:
            for header in _headers(content, offset):
                if previous:
                    yield previous
                previous, offset = header, offset + header.size
        except (pymseed.PymseedError, ValueError) as error:
            if previous and (stop := _next_start(content, previous.offset)) < offset and _is_record(content, stop):
                yield Damage(previous.offset, "a record is cut short")
            else:
                stop = _next_start(content, offset)
                yield from [previous] if previous else []
                yield Damage(offset, "a blank block" if _FILLER.fullmatch(content, offset, stop) else str(error))
            previous, offset = None, stop
    if previous:
        yield previous


def _next_start(content: bytes | mmap, offset: int) -> int:
    match = _RECORD_START.search(content, offset + 1)
    return match.start() if match else len(content)


def _is_record(content: bytes | mmap, offset: int) -> bool:
    try:
        return bool(next(_headers(content, offset)))
    except (pymseed.PymseedError, ValueError):
        return False


def _headers(content: bytes | mmap, offset: int) -> Iterator[Header]:
    # Copied piece by piece: a view would keep a mapped file from closing.
    piece = content[offset : offset + 4 * MAX_RECORD_BYTES]
    last_piece = offset + len(piece) == len(content)
    position = 0
    for raw in libmseed.parse(piece, check_crc=False):
        size, rate_hz = raw.reclen, libmseed.rate_hz(raw)
        yield Header(
            _channel(libmseed.source_id(raw)),
            Span(raw.starttime, _stop_ns(raw, rate_hz)),
            rate_hz,
            offset + position,
            size,
        )
        position += size
        if not last_piece and position > len(piece) - MAX_RECORD_BYTES:
            return
    if position < len(piece):
        raise ValueError(_complaint(piece[position:]))


def decode(raw: bytes) -> Record | None:
    """One record's samples; None if it holds no waveform."""
    if len(raw) > MAX_RECORD_BYTES:
        raise BadRecordError(f"longer than the limit of {MAX_RECORD_BYTES} bytes")
    return next(iter(decode_all(raw, only_first=True)), None)


def decode_all(
    content: bytes, channels: Container[str] | None = None, span_ns: Span = ALL_TIME, only_first: bool = False
) -> list[Record]:
    """The records of some channels that overlap a span. Any damage at all is an error."""
    records, position = [], 0
    try:
        for raw in libmseed.parse(content, check_crc=True):
            start_ns, rate_hz = raw.starttime, libmseed.rate_hz(raw)
            if max(start_ns, span_ns.start) < min(_stop_ns(raw, rate_hz), span_ns.stop):
                channel = _channel(libmseed.source_id(raw))
                if channels is None or channel in channels:
                    if (samples := libmseed.samples(raw)) is None:
                        break
                    records.append(Record(channel, start_ns, rate_hz, samples))
            position = len(content) if only_first else position + raw.reclen
            if only_first:
                break
    except ValueError as error:
        raise BadRecordError(str(error)) from error
    if failures := libmseed.integrity_failures():
        raise BadRecordError(failures[0])
    if position < len(content) or not content:
        raise BadRecordError(_complaint(content[position:]))
    return records


def encode(record: Record, record_bytes: int = 512, version: int = 2) -> list[bytes]:
    """miniSEED records: Steim-2 for integers whose differences it can hold, else uncompressed."""
    out = pymseed.MS3Record()
    out.sourceid = pymseed.nslc2sourceid(*record.channel.split("."))
    out.starttime, out.samprate = record.start_ns, record.rate_hz
    out.reclen, out.formatversion = record_bytes, version
    if record.samples.dtype.kind == "f":
        single = record.samples.dtype == np.float32
        out.encoding = pymseed.DataEncoding.FLOAT32 if single else pymseed.DataEncoding.FLOAT64
        return list(out.generate(np.ascontiguousarray(record.samples), "f" if single else "d"))
    small_steps = np.abs(np.diff(record.samples.astype(np.int64))).max(initial=0) < 2**29
    out.encoding = pymseed.DataEncoding.STEIM2 if small_steps else pymseed.DataEncoding.INT32
    return list(out.generate(record.samples.astype(np.int32), "i"))


def _stop_ns(raw: libmseed.Raw, rate_hz: float) -> int:
    """Its start, if it holds no waveform."""
    start: int = raw.starttime
    if raw.samplecnt <= 0 or rate_hz == 0 or raw.encoding == _TEXT:
        return start
    if not _RATES_HZ[0] <= rate_hz <= _RATES_HZ[1]:
        raise ValueError(f"its sampling rate is {rate_hz:g} Hz")
    stop: int = start + round(raw.samplecnt * SECOND_NS / rate_hz)
    if not EARLIEST_NS < start < stop < LATEST_NS:
        raise ValueError("its date is impossible")
    return stop


@lru_cache(maxsize=4096)
def _channel(source_id: bytes) -> str:
    codes = [code.strip().upper() for code in pymseed.sourceid2nslc(source_id.decode())]
    if not all(re.fullmatch(r"[A-Z0-9_-]{0,16}", code) for code in codes):
        raise ValueError(f"its channel code {source_id.decode()!a} has characters that no code may have")
    return ".".join(code if code.strip("-_") else "" for code in codes)


def _complaint(content: bytes) -> str:
    """What is wrong with the record at the start, in pymseed's words."""
    try:
        next(pymseed.MS3Record.from_buffer(content, unpack_data=True))
    except (pymseed.PymseedError, ValueError, StopIteration) as error:
        return str(error).split(" :: Error parsing")[0] or "empty"
    return "its samples cannot be unpacked"
