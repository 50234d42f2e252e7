"""Lines and numbers, in turn, from a file that may mix text with binary data."""

import codecs
import re
import warnings

import numpy as np

from subcutis.plugin import Array
from subcutis_meshes._files.soup import damaged, truncated

_WORD = re.compile(rb"^[ \t]*(?![nN][aA][nN]\b|[iI][nN][fF]\b)[A-Za-z_$]", re.M)


def unmarked(data: bytes) -> bytes:
    """Without a byte-order mark, and in UTF-8 if it was UTF-16. Binary data is left as it is."""
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16", "replace").encode()
    for zeros, letters, encoding in ((1, 0, "utf-16-le"), (0, 1, "utf-16-be")):
        if len(data) > 40 and not any(data[zeros:40:2]) and all(data[letters:40:2]):
            return data.decode(encoding, "replace").encode()
    return data.removeprefix(codecs.BOM_UTF8)


def plain(data: bytes) -> bytes:
    """Text with plain line ends."""
    data = unmarked(data).rstrip(b"\x1a")
    return data.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in data else data


def decoded(name: bytes) -> str:
    try:
        return name.decode().strip()
    except UnicodeDecodeError:
        return name.decode("cp1252", "replace").strip()


def numbers_in(text: bytes) -> Array:
    if not text or text.isspace():
        return np.zeros(0)
    with warnings.catch_warnings():
        # Older NumPy only warns, and returns the numbers before the first bad one.
        warnings.simplefilter("error", DeprecationWarning)
        try:
            return np.fromstring(text, sep=" ")
        except (ValueError, DeprecationWarning):
            pass
    for word in re.finditer(rb"\S+", text):
        try:
            float(word[0])
        except ValueError:
            hint = " (numbers need a decimal point)" if b"," in word[0] else ""
            raise damaged(f"{decoded(word[0][:30])!r} stands where a number should{hint}") from None
    raise damaged("its numbers cannot be read")


def whole(values: Array) -> Array:
    if values.dtype.kind == "f" and not ((values == np.floor(values)) & (np.abs(values) < 2**53)).all():
        raise damaged("a count or an index is not a whole number")
    return values.astype(np.int64)


def rows_of(lines: list[bytes]) -> tuple[Array, Array, Array]:
    """All the lines' numbers, where each line's start, and how many it has."""
    text = b"\n".join(lines) + b"\n"
    letters = np.frombuffer(text, np.uint8)
    blank = letters <= ord(" ")
    word_ends = np.flatnonzero(blank[1:] & ~blank[:-1])
    ends = np.searchsorted(word_ends, np.flatnonzero(letters == ord("\n")))[: len(lines)]
    sizes = np.diff(ends, prepend=0)
    values = numbers_in(text)
    if len(values) != len(word_ends):
        raise damaged("its numbers cannot be read")
    return values, ends - sizes, sizes


def counted(flat: Array, count: int) -> tuple[Array, Array]:
    """Starts and sizes of `count` lists that each follow their own length, and that fill `flat`."""
    if count and len(flat) == count * (flat[0] + 1) and (flat[:: flat[0] + 1] == flat[0]).all():
        starts = np.arange(count) * (flat[0] + 1)
    else:
        found, at, values = [], 0, flat.tolist()
        while at < len(values) and values[at] >= 0:
            found.append(at)
            at += values[at] + 1
        if at != len(flat) or len(found) != count:
            raise damaged(f"its {count} cells do not match their list of nodes")
        starts = np.array(found, dtype=np.int64)
    return starts + 1, flat[starts]


class Stream:
    def __init__(self, data: bytes) -> None:
        self.data, self.at = data, 0
        self.order = ""
        """"<" or ">" once the numbers are binary."""
        self.section = "its header"
        self._pending = np.zeros(0)

    def line(self, skip_blank: bool = True) -> bytes:
        """The next line, stripped. Empty at the end of the file."""
        if len(self._pending):
            raise damaged(f"{self.section} holds more numbers than it declares")
        while self.at < len(self.data):
            end = self.data.find(b"\n", self.at)
            end = len(self.data) if end < 0 else end
            line, self.at = self.data[self.at : end].strip(), end + 1
            if line or not skip_blank:
                return line
        return b""

    def numbers(self, count: int, kind: str) -> Array:
        """`kind` is the NumPy type, such as "f4", that they have if they are binary."""
        if count < 0:
            raise damaged(f"{self.section} has a negative count")
        if self.order:
            return self.records(count, np.dtype(self.order + kind))
        if count and not len(self._pending):
            word = _WORD.search(self.data, self.at)
            end = word.start() if word else len(self.data)
            self._pending, self.at = numbers_in(self.data[self.at : end]), end
        if count > len(self._pending):
            if self.at >= len(self.data):
                raise truncated(f"within {self.section}")
            raise damaged(f"{self.section} holds fewer numbers than it declares")
        taken, self._pending = self._pending[:count], self._pending[count:]
        return taken

    def integers(self, count: int, kind: str) -> Array:
        return whole(self.numbers(count, kind))

    def integer(self, kind: str) -> int:
        return int(self.integers(1, kind)[0])

    def records(self, count: int, layout: np.dtype) -> Array:
        if count < 0 or self.at + count * layout.itemsize > len(self.data):
            raise truncated(f"within {self.section}")
        start, self.at = self.at, self.at + count * layout.itemsize
        return np.frombuffer(self.data, layout, count, start)
