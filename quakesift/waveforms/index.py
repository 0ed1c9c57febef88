"""What a miniSEED file holds and where, so that a span is read without the rest."""

import hashlib
import json
import mmap
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import astuple, dataclass
from pathlib import Path

from quakesift.cache import replace_file
from quakesift.notices import Fault, Notices
from quakesift.timebase import SECOND_NS, Span, union
from quakesift.waveforms.records import BadRecordError, Damage, Header, Record, decode, decode_all, scan

_VERSION = 1
_EXTENT_BYTES = 64 << 10
_JOIN_NS = SECOND_NS  # a larger jump in time starts a new extent
_MAX_DAMAGE = 1000  # a file with this much damage before its first record is something else


@dataclass(frozen=True, slots=True)
class Extent:
    """Consecutive records of one channel. Other channels' records may lie between them."""

    channel: str
    rate_hz: float
    span_ns: Span
    offset: int
    size: int
    records: int


@dataclass(frozen=True)
class FileIndex:
    extents: tuple[Extent, ...]
    damage: tuple[Damage, ...]
    other_records: tuple[int, ...]  # offsets of those with no waveform


def index_file(path: Path, cache: Path | None) -> FileIndex:
    """Scan the file, unless `cache` has its index from when it had the same size and date."""
    status = path.stat()
    if status.st_size == 0:
        return FileIndex((), (), ())
    stamp = [_VERSION, status.st_size, status.st_mtime_ns]
    stored = cache and cache / f"{hashlib.sha256(bytes(path)).hexdigest()[:32]}.json"
    if stored and (index := _load(stored, stamp)):
        return index
    index = index_from(path, 0)
    if stored:
        replace_file(stored, lambda file: file.write(json.dumps([stamp, *astuple(index)]).encode()))
    return index


def index_from(path: Path, offset: int) -> FileIndex:
    """Of what follows an offset in a file that is not empty."""
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        return _summarise(scan(content, offset))


def read_extents(path: Path, extents: Sequence[Extent], span_ns: Span) -> Iterator[tuple[Header, bytes]]:
    """The extents' records that overlap a span, with their offsets in the file."""
    for offset, content, channels in _contents(path, extents, span_ns):
        yield from _records(offset, content, channels, span_ns)


def decode_extents(path: Path, extents: Sequence[Extent], span_ns: Span, notices: Notices) -> Iterator[Record]:
    for offset, content, channels in _contents(path, extents, span_ns):
        try:
            yield from decode_all(content, channels, span_ns)
        except BadRecordError:
            for header, raw in _records(offset, content, channels, span_ns):
                try:
                    yield from filter(None, [decode(raw)])
                except BadRecordError as error:
                    message = f"the record at byte {header.offset} is skipped: {error}"
                    notices.report(Fault.BAD_RECORD, str(path), message, header.offset)


def _contents(path: Path, extents: Sequence[Extent], span_ns: Span) -> Iterator[tuple[int, bytes, set[str]]]:
    """Each stretch of the file that bears on a span: its offset, its bytes, and the channels wanted of it."""
    extents = [e for e in extents if e.span_ns.start < span_ns.stop and span_ns.start < e.span_ns.stop]
    channels = {extent.channel for extent in extents}
    for part in union(Span(extent.offset, extent.offset + extent.size) for extent in extents):
        with path.open("rb") as file:
            file.seek(part.start)
            content = file.read(len(part))
        yield part.start, content, channels


def _records(offset: int, content: bytes, channels: set[str], span_ns: Span) -> Iterator[tuple[Header, bytes]]:
    for item in scan(content):
        if isinstance(item, Header) and item.channel in channels and item.span_ns & span_ns:
            yield item._replace(offset=offset + item.offset), content[item.offset : item.offset + item.size]


def _load(stored: Path, stamp: list[int]) -> FileIndex | None:
    try:
        stored_stamp, extents, damage, other_records = json.loads(stored.read_bytes())
        if stored_stamp != stamp:
            return None
        return FileIndex(
            tuple(Extent(channel, rate, Span(*span), *rest) for channel, rate, span, *rest in extents),
            tuple(Damage(*fields) for fields in damage),
            tuple(other_records),
        )
    except (OSError, ValueError, TypeError):
        return None


def _summarise(items: Iterable[Header | Damage]) -> FileIndex:
    growing: dict[str, list[Header]] = {}
    extents: list[Extent] = []
    damage: list[Damage] = []
    other_records: list[int] = []
    for item in items:
        if isinstance(item, Damage):
            damage.append(item)
            if len(damage) > _MAX_DAMAGE and not growing:
                break
        elif not item.span_ns:
            other_records.append(item.offset)
        else:
            run = growing.setdefault(item.channel, [])
            if run and not _continues(run, item):
                extents.append(_extent(run))
                run.clear()
            run.append(item)
    extents.extend(map(_extent, growing.values()))
    return FileIndex(tuple(extents), tuple(damage), tuple(other_records))


def _continues(run: list[Header], header: Header) -> bool:
    return (
        header.offset - run[0].offset < _EXTENT_BYTES
        and abs(header.span_ns.start - run[-1].span_ns.stop) <= _JOIN_NS
        and abs(header.rate_hz / run[0].rate_hz - 1) < 0.01
    )


def _extent(run: list[Header]) -> Extent:
    first, last = run[0], run[-1]
    span_ns = Span(min(h.span_ns.start for h in run), max(h.span_ns.stop for h in run))
    size = last.offset + last.size - first.offset
    return Extent(first.channel, first.rate_hz, span_ns, first.offset, size, len(run))
