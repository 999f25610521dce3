"""Bytes on disk to text, and users' text safely out again."""

import codecs
import re
import unicodedata
from pathlib import Path

from msrecur.errors import MsrecurError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTROLS = re.compile(r"[\x00-\x1f\x7f-\x9f]")
_FORMULA = re.compile(r"'*(?:[\t\r]|\s*[=+\-@])")
_PLAIN_NUMBER = re.compile(r"[+-]?\d+(?:\.\d+)?")


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        with path.open("rb") as file:
            # A pipe has no size to look up, so the read is bounded too.
            data = file.read(limit + 1) if path.stat().st_size <= limit else None
    except OSError as error:
        raise MsrecurError(f"Cannot read {path}: {error.strerror}.") from None
    if data is None or len(data) > limit:
        raise MsrecurError(f"{path} is past the limit of {limit // 2**20} MB a file.")
    return data


def decode(data: bytes, name: str, encoding: str | None = None) -> tuple[str, str]:
    """The text and the encoding that it was read in."""
    for candidate in [encoding] if encoding else _likely_encodings(data):
        try:
            text = data.decode(candidate)
        except LookupError:
            raise MsrecurError(f"Unknown encoding {candidate!r}.") from None
        except UnicodeError:
            continue
        if "\0" not in text:
            return text.lstrip("\ufeff"), candidate
    raise MsrecurError(f"{name} is not text in {encoding or 'UTF-8, UTF-16 or Windows-1252'}, or is damaged.")


def _likely_encodings(data: bytes) -> list[str]:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return [encoding]
    head = data[:1000]
    if head.count(0) * 4 > len(head):
        return ["utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"]
    return ["utf-8"] if data.startswith(codecs.BOM_UTF8) else ["utf-8", "cp1252"]


def printable(text: str) -> str:
    """Control characters spelt out, so that they cannot steer a terminal or break a figure."""
    return _CONTROLS.sub(lambda match: repr(match[0])[1:-1], text)


def guard_formula(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run."""
    return "'" + text if _FORMULA.match(text) and not _PLAIN_NUMBER.fullmatch(text) else text


def unguard_formula(text: str) -> str:
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def plain(name: str) -> str:
    """A column name without its case, spacing and punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name).casefold())
