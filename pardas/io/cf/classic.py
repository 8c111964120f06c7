"""How long a netCDF-3 file must be. The netCDF library reads a missing end as zeros."""

import math
import os
from typing import BinaryIO

_TYPE_BYTES = dict(enumerate([1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8], 1))


class _Header:
    def __init__(self, stream: BinaryIO) -> None:
        self._stream, version = stream, stream.read(4)[3]
        self.count_bytes, self.offset_bytes = 8 if version == 5 else 4, 4 if version == 1 else 8

    def number(self, size: int = 0) -> int:
        size = size or self.count_bytes
        if len(data := self._stream.read(size)) < size:
            raise ValueError("its header is cut short")
        return int.from_bytes(data, "big")

    def items(self) -> range:
        self.number(4)
        return range(self.number())

    def skip(self, item_bytes: int = 1) -> None:
        """Pass a name, or an attribute's values."""
        self._stream.seek(-(-self.number() * item_bytes // 4) * 4, os.SEEK_CUR)

    def skip_attributes(self) -> None:
        for _ in self.items():
            self.skip()
            self.skip(_TYPE_BYTES[self.number(4)])


def needed_bytes(stream: BinaryIO) -> int:
    header = _Header(stream)
    records, lengths = header.number(), []
    for _ in header.items():
        header.skip()
        lengths.append(header.number())
    header.skip_attributes()
    end, per_record = 0, []
    for _ in header.items():
        header.skip()
        shape = [lengths[header.number()] for _ in range(header.number())]
        header.skip_attributes()
        size = _TYPE_BYTES[header.number(4)] * math.prod(filter(None, shape))
        header.number()
        start = header.number(header.offset_bytes)
        if shape[:1] == [0]:
            per_record.append((start, size))
        else:
            end = max(end, start + size)
    # A file that was streamed leaves its number of records open.
    if not per_record or records in (0, 256**header.count_bytes - 1):
        return end
    padded = sum(-(-size // 4) * 4 for _, size in per_record)
    step = padded if len(per_record) > 1 else per_record[0][1]
    return max(end, max(start + size for start, size in per_record) + (records - 1) * step)
