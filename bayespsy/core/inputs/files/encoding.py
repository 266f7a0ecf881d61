"""Turn a text file's bytes into UTF-8 whose lines end in a line feed."""

import codecs
import re

from bayespsy.core.errors import DataError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
#: What spreadsheets save in where Windows-1252 is not the system's encoding.
_OTHERS = ["cp1251", "cp1253", "cp1255", "cp1256", "cp874", "cp932", "gb18030", "cp949", "cp950"]
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x19]")
_UTF8_ACCENT = re.compile(rb"[\xc2\xc3][\x80-\xbf]")
_FOREIGN_WORD = re.compile(rb"[\x80-\xff]{3,}|(?:[\x81-\x9f][\x40-\xfc]){2,}")


def as_utf8(raw: bytes, encoding: str | None) -> tuple[bytes, list[str]]:
    """The text, and a note if its encoding had to be guessed."""
    notes = []
    encoding = encoding or _evident(raw)
    if encoding is None:
        encoding = _guess(raw)
        notes.append(f"the encoding is taken to be {encoding}")
    if encoding != "utf-8" or not raw.isascii():
        raw = _decode(raw, encoding).encode(errors="replace").removeprefix(codecs.BOM_UTF8)
    start = raw[:10_000].rstrip(b"\0")
    if len(_CONTROL.findall(start)) > 2 + len(start) / 20:
        raise DataError(
            "It is not a text table, nor an Excel, SPSS or Stata file. Save the data as one of "
            "those."
        )
    if b"\r" in raw and re.search(rb"\r(?!\n)", raw):
        raw = raw.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if b"\0" in raw:
        raw = _without_padding(raw)
    return raw.removesuffix(b"\x1a"), notes


def _evident(raw: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if raw.startswith(mark):
            return encoding
    start = raw[:2000]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 5 and min(even, odd) < len(start) / 50:
        return "utf-16-le" if odd > even else "utf-16-be"
    try:
        return "utf-8" if raw.isascii() or raw.decode() else None
    except UnicodeDecodeError:
        return None


def _guess(raw: bytes) -> str:
    """Windows-1252 if accents stand among plain letters, where detectors often err."""
    foreign = sum(map(len, _FOREIGN_WORD.findall(raw)))
    if foreign > len(raw.translate(None, bytes(range(128)))) / 2:
        from charset_normalizer import from_bytes

        lines = [line for line in raw[:5_000_000].splitlines()[:-1] if not line.isascii()]
        if best := from_bytes(b"\n".join(lines[:500]) or raw, cp_isolation=_OTHERS).best():
            return best.encoding
    elif _UTF8_ACCENT.search(raw):
        # Part of it is UTF-8. Read as anything else, one word would have two spellings.
        return "utf-8"
    return "cp1252"


def _decode(raw: bytes, encoding: str) -> str:
    try:
        return raw.decode(encoding)
    except UnicodeError as error:
        line = raw.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise DataError(
            f"Line {line:,} is not {encoding} text. Give the file's encoding as encoding=, or "
            "save it again as UTF-8."
        ) from None


def _without_padding(raw: bytes) -> bytes:
    """Fixed-width exports pad a field with NUL. Inside a field, it is a sign of damage."""
    if inside := re.search(rb'(?<!\0)\0++[^\s,;|"]', raw):
        line = raw.count(b"\n", 0, inside.start()) + 1
        raise DataError(f"Line {line:,} has a NUL byte inside a value. Export the file again.")
    return raw.replace(b"\0", b"")
