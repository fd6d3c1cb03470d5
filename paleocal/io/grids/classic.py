"""How long a netCDF-3 file must be. The netCDF library reads a file that is cut short as zeros, without a word."""

from math import prod
from typing import BinaryIO

_TYPE_BYTES = {1: 1, 2: 1, 3: 2, 4: 4, 5: 4, 6: 8, 7: 1, 8: 2, 9: 4, 10: 8, 11: 8}


def is_complete(file: BinaryIO, size: int) -> bool:
    """Whether the header is sound, and the file's ``size`` reaches the end of the data that it declares."""
    try:
        return _Header(file, size).end_of_data() <= size
    except (EOFError, LookupError):
        return False


class _Header:
    def __init__(self, file: BinaryIO, size: int) -> None:
        file.seek(3)
        self._file, self._size = file, size
        self._count_bytes, self._offset_bytes = {1: (4, 4), 2: (4, 8), 5: (8, 8)}[self._number(1)]

    def end_of_data(self) -> int:
        records = self._count()
        lengths = []
        for _ in self._list():
            self._skip(self._count())
            lengths.append(self._count())
        self._skip_attributes()
        fixed: list[tuple[int, int]] = [(0, 0)]
        repeated: list[tuple[int, int]] = []
        for _ in self._list():
            self._skip(self._count())
            shape = [lengths[self._count()] for _ in range(self._count())]
            self._skip_attributes()
            size = _TYPE_BYTES[self._number(4)] * prod(length or 1 for length in shape)
            self._count()  # The declared size overflows for large variables.
            (repeated if shape[:1] == [0] else fixed).append((self._number(self._offset_bytes), size))
        stride = repeated[0][1] if len(repeated) == 1 else sum(_padded(size) for _, size in repeated)
        last_record = [(start + (records - 1) * stride, size) for start, size in repeated if records]
        return max(start + size for start, size in fixed + last_record)

    def _skip_attributes(self) -> None:
        for _ in self._list():
            self._skip(self._count())
            self._skip(_TYPE_BYTES[self._number(4)] * self._count())

    def _list(self) -> range:
        self._number(4)
        return range(self._count())

    def _count(self) -> int:
        return self._number(self._count_bytes)

    def _number(self, length: int) -> int:
        content = self._file.read(length)
        if len(content) < length:
            raise EOFError
        return int.from_bytes(content, "big")

    def _skip(self, length: int) -> None:
        if length > self._size:
            raise EOFError
        self._file.seek(_padded(length), 1)


def _padded(length: int) -> int:
    return length + -length % 4
