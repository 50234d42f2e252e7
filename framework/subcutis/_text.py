"""Text files as people save them."""

import codecs
import warnings
from pathlib import Path

from subcutis._errors import InputError, SubcutisWarning

SIZE_LIMIT = 20_000_000

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_text(path: Path) -> str:
    """The file's text with plain line ends, from UTF-8, UTF-16, UTF-32 or Windows-1252."""
    try:
        if (size := path.stat().st_size) > SIZE_LIMIT:
            raise InputError(f"{path} has {size / 1e6:.0f} MB; the limit is {SIZE_LIMIT / 1e6:.0f} MB")
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    try:
        text = _decode(raw, path)
    except UnicodeDecodeError:
        raise InputError(f"{path} is not text in a known encoding. Save it as UTF-8") from None
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def _decode(raw: bytes, path: Path) -> str:
    for mark, encoding in _MARKS.items():
        if raw.startswith(mark):
            return raw.decode(encoding)
    if raw.count(0) > len(raw) / 4:
        return raw.decode("utf-16-le" if raw[1::2].count(0) > raw[::2].count(0) else "utf-16-be")
    try:
        return raw.decode("utf-8")
    except UnicodeDecodeError:
        text = raw.decode("cp1252")
    # Every Windows code page has µ at the same place. Other letters are a guess.
    if guessed := sorted({letter for letter in text if not letter.isascii()} - set("µ°·\xa0²³")):
        warnings.warn(
            f"{path} is not UTF-8 and was read as Windows-1252. If {''.join(guessed)!r} are not the "
            "letters you wrote, save it as UTF-8.",
            SubcutisWarning,
            stacklevel=2,
        )
    return text
