"""Text as people and other systems save it, and the numbers in it."""

import codecs
import re
import warnings

import numpy as np

from subcutis.plugin import Array
from subcutis_meshes._files.soup import damaged, truncated

NO_LINE_END = "its last line has no line end"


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


def records(data: bytes, at: int, count: int, layout: np.dtype, section: str) -> Array:
    if count < 0 or at + count * layout.itemsize > len(data):
        raise truncated(f"within {section}")
    return np.frombuffer(data, layout, count, at)
