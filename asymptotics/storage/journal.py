"""Changes to a file that take effect whole or not at all.

HDF5 updates its indexes in place, so a kill or a full disk can ruin a file. Here it writes to a Transaction,
which holds the changes in memory. A commit appends the new bytes, then a journal of the changes to old bytes;
only when both are on the disk does it make those changes, and cut the journal off. A file that ends in a
whole journal is read as if the commit had finished, and any other as if it had never begun.
"""

import contextlib
import io
import os
import struct
import zlib
from typing import Any, BinaryIO

from ionic.base.files import flush_to_disk

_MARK = b"\x89JOURNAL"
_PATCH = struct.Struct("<QQ")  # offset, length
_FOOTER = struct.Struct("<QQI8s")  # the file's new size, the journal's length, its checksum, _MARK
Patch = tuple[int, bytes]


class Transaction(io.RawIOBase):
    """A view of the unbuffered `file`, which changes only on `commit`."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._position = 0
        self._old_size, self._patches = _read_journal(file)
        self.size = self._old_size
        self._appended = io.BytesIO()

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self.size)[whence]
        return self._position

    def readinto(self, buffer: Any) -> int:
        view = memoryview(buffer).cast("B")
        view[:] = self.bytes_at(self._position, len(view))
        self._position += len(view)
        return len(view)

    def write(self, buffer: Any) -> int:
        view = memoryview(buffer).cast("B")
        old = max(self._old_size - self._position, 0)
        if old:
            self._patches.append((self._position, bytes(view[:old])))
        self._appended.seek(self._position + old - self._old_size)
        self._appended.write(view[old:])
        self._position += len(view)
        self.size = max(self.size, self._position)
        return len(view)

    def truncate(self, size: int | None = None) -> int:
        self.size = self._position if size is None else size
        return self.size

    def commit(self) -> None:
        """Make the changes. After an OSError the file holds all of them or none."""
        patches = self._changes()
        journal = b"".join(_PATCH.pack(offset, len(content)) + content for offset, content in patches)
        end = max(self.size, self._old_size)
        appended = self.bytes_at(self._old_size, end - self._old_size)
        try:
            _write_durably(self._file, [(self._old_size, appended)])
            if patches:
                footer = _FOOTER.pack(self.size, len(journal), zlib.crc32(journal), _MARK)
                _write_durably(self._file, [(end, journal + footer)])
        except OSError:
            with contextlib.suppress(OSError):
                self._file.truncate(self._old_size)
            raise
        _apply(self._file, self.size, patches)

    def bytes_at(self, start: int, length: int) -> bytearray:
        old = min(max(self._old_size - start, 0), length)
        content = bytearray(_read(self._file, start, old).ljust(old, b"\0"))
        for offset, patch in self._patches:
            low, high = max(offset, start), min(offset + len(patch), start + old)
            if low < high:
                content[low - start : high - start] = patch[low - offset : high - offset]
        if old < length:
            content += _read(self._appended, start + old - self._old_size, length - old)
        return content + bytes(length - len(content)) if len(content) < length else content

    def _changes(self) -> list[Patch]:
        """The patches that change anything, in an order that keeps HDF5 readable after each one.

        The superblock, which says where the file ends, goes first. The rest go from the end backwards, since
        a page of an index lies after the block that declares it to be in use.
        """
        spans = sorted({(offset, len(patch)) for offset, patch in self._patches}, reverse=True)
        spans.sort(key=lambda span: span[0] != 0)
        final = ((offset, bytes(self.bytes_at(offset, length))) for offset, length in spans)
        return [(offset, new) for offset, new in final if new != _read(self._file, offset, len(new))]


def recover(file: BinaryIO) -> None:
    """Finish the commit that was cut short, if its journal is whole. Do this before a new Transaction."""
    _apply(file, *_read_journal(file))


def _read_journal(file: BinaryIO) -> tuple[int, list[Patch]]:
    """The size that `file` is meant to have, and the patches that it may still lack."""
    end = file.seek(0, os.SEEK_END)
    footer = _read(file, max(end - _FOOTER.size, 0), _FOOTER.size)
    if len(footer) < _FOOTER.size or not footer.endswith(_MARK):
        return end, []
    size, length, checksum, _ = _FOOTER.unpack(footer)
    start = end - _FOOTER.size - length
    if start < size or zlib.crc32(journal := _read(file, start, length)) != checksum:
        return end, []
    patches, stream = [], io.BytesIO(journal)
    while head := stream.read(_PATCH.size):
        offset, length = _PATCH.unpack(head)
        patches.append((offset, stream.read(length)))
    return size, patches


def _apply(file: BinaryIO, size: int, patches: list[Patch]) -> None:
    if patches:
        _write_durably(file, patches)
    if file.seek(0, os.SEEK_END) != size:
        file.truncate(size)


def _read(file: BinaryIO, offset: int, length: int) -> bytes:
    file.seek(offset)
    content = file.read(length)
    while len(content) < length and (more := file.read(length - len(content))):  # one call reads 2 GB at most
        content += more
    return content


def _write_durably(file: BinaryIO, patches: list[Any]) -> None:
    for offset, content in patches:
        file.seek(offset)
        rest = memoryview(content)
        while rest:
            rest = rest[file.write(rest) :]
    if not isinstance(file, io.BytesIO):
        flush_to_disk(file)
