"""Text files as people save them."""

import codecs
import contextlib
import re
import tomllib
import unicodedata
import warnings
from pathlib import Path
from typing import Any

from subcutis._errors import InputError, SubcutisWarning

SIZE_LIMIT = 20_000_000

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}

# A file does not name its code page. Each has a pattern for the bytes of its everyday characters, and the
# one that explains most of the file is taken, or the first of those that do equally well.
_CODE_PAGES = {
    "cp1252": ("Windows-1252", rb"(?<![\x80-\xff])[\x80\x85\x91-\x97\xa0\xab\xb0-\xff]{1,3}(?![\x80-\xff])"),
    "cp932": ("Shift-JIS", rb"[\x81-\x98][\x40-\xfc]"),
    "cp949": ("EUC-KR", rb"[\xa1-\xa3\xa5\xa7\xb0-\xc8][\xa1-\xfe]"),
    "gb18030": ("GBK", rb"[\xa1-\xa3\xa6\xb0-\xd7][\xa1-\xfe]"),
    "euc_jp": ("EUC-JP", rb"[\xa1-\xa6\xb0-\xcf][\xa1-\xfe]"),
    "cp950": ("Big5", rb"[\xa1-\xc6][\x40-\xfe]"),
    "cp1251": ("Windows-1251", rb"[\x96\x97\xa0\xa8\xab\xb0\xb5\xb8\xb9\xbb]|[\xc0-\xff]+"),
}
_SAMPLE_BYTES = 100_000

_TOML_TEXT = r'"""(?:\\.|[^\\])*?"{3,5}|' r"'''.*?'{3,5}|" r'"(?:\\.|[^"\\\n])*"|' r"'[^'\n]*'|#[^\n]*"
_TOML_PIECE = re.compile(rf"({_TOML_TEXT})|[“”„‘’]([^“”‘’\"\n]*)[“”‘’]|[^\x00-\x7f]", re.S)
_TOML_CAUSES = {
    r'"[^"]*\\[^"]*"': "Write a path with forward slashes",
    r"[“”„‘’«»]": "Use a pair of straight quotes",
    r"=\s*[-+]?\d+,\d": "Write a number with a decimal point and no thousands separator",
    r"=\s*[-+]?(\.\d|\d+\.(?!\d))": "Write a digit on each side of the decimal point",
    r"=\s*[-+]?[\d.]+(e[-+]?\d+)?\s*[^\W\d_e]": 'Put a quantity in quotes, as in "12 min"',
    r"=\s*(True|False|TRUE|FALSE)\b": "Write true and false in lower case",
    r"=\s*(?!true|false)[^\W\d]": "Put text in quotes",
}


def read_toml(path: Path) -> dict[str, Any]:
    """Also reads what pasting from a document leaves between the values, such as no-break spaces."""
    text = read_text(path)
    try:
        return tomllib.loads(text if text.isascii() else _TOML_PIECE.sub(_plain, text))
    except RecursionError:
        raise InputError(f"{path} is not valid TOML: it is nested too deeply") from None
    except tomllib.TOMLDecodeError as error:
        message = f"{path} is not valid TOML: {error}."
    if place := re.search(r"at line (\d+), column \d+\)\.$", message):
        line = text.split("\n")[int(place[1]) - 1]
        causes = [f" {cause}" for sign, cause in _TOML_CAUSES.items() if re.search(sign, line[:1000])]
        message += f" The line is {line.strip()!r:.200}.{''.join(causes[:1])}"
    raise InputError(message)


def _plain(piece: re.Match[str]) -> str:
    """Strings and comments stay as they are, so a valid file is never changed."""
    if piece[1] or piece[2] is not None:
        return piece[1] or f'"{piece[2]}"'
    if piece[0].isspace() or unicodedata.category(piece[0]) == "Cf":
        return " " * piece[0].isspace()
    # The wide forms of an East Asian keyboard, and minus signs. Not superscripts: 10³ is not 103.
    if unicodedata.east_asian_width(piece[0]) == "F":
        return unicodedata.normalize("NFKC", piece[0])
    return "-" if piece[0] in "−–" else piece[0]


def read_text(path: Path) -> str:
    """The file's text with plain line ends, from UTF-8, UTF-16, UTF-32 or a common code page."""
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
    with contextlib.suppress(UnicodeDecodeError):
        return raw.decode("utf-8")
    encoding = max(_CODE_PAGES, key=lambda encoding: _fit(raw, encoding))
    text = raw.decode(encoding if _fit(raw, encoding) > 0.5 else (encoding := "cp1252"))
    # The signs in units are no guess: all single-byte code pages have them at the same places.
    if guessed := sorted({letter for letter in text if not letter.isascii()} - set("µμ°·\xa0²³")):
        warnings.warn(
            f"{path} is not UTF-8 and was read as {_CODE_PAGES[encoding][0]}. If {''.join(guessed[:40])!r} "
            "are not the letters you wrote, save it as UTF-8.",
            SubcutisWarning,
            stacklevel=2,
        )
    return text


def _fit(raw: bytes, encoding: str) -> float:
    """The share of the characters beyond ASCII that are everyday ones in this code page."""
    try:
        raw.decode(encoding)
    except UnicodeDecodeError:
        return 0.0
    sample = b"\n".join(line for line in raw.split(b"\n") if not line.isascii())[:_SAMPLE_BYTES]
    other = rb"[\x80-\xff]" if encoding.startswith("cp125") else rb"[\x80-\xff]."
    found = list(re.finditer(b"(%b)|%b" % (_CODE_PAGES[encoding][1], other), sample, re.S))
    return sum(len(part[1] or "") for part in found) / max(1, sum(len(part[0]) for part in found))
