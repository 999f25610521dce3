"""One cell as text, whatever it came from."""

import math
import numbers
import re
import unicodedata
from datetime import date

from msrecur.text import unguard_formula

_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\x1a"))
_EXCEL_TEXT = re.compile(r'="([^"]*)"')


def cell_text(cell: object) -> str:
    if cell is None:
        return ""
    if isinstance(cell, bytes):
        return cell.decode("utf-8", "replace")
    if isinstance(cell, date):
        return cell.isoformat().removesuffix("T00:00:00")
    if isinstance(cell, numbers.Real) and not isinstance(cell, numbers.Integral):
        # Spreadsheets and SAS hold every number as a float; subject 101 must not become 101.0.
        return "" if math.isnan(cell) else str(cell).removesuffix(".0")
    return str(cell)


def clean(text: str) -> str:
    """Without stray spaces, invisible marks, and the wrappers that protect text from a spreadsheet."""
    if not text.isascii() or "\x1a" in text:
        text = unicodedata.normalize("NFC", text).translate(_INVISIBLE).replace("\N{NO-BREAK SPACE}", " ")
        text = text.strip().strip("\u200c\u200d")  # inside a word, these joiners are part of its spelling
    text = text.strip()
    if text[:1] in ("=", "'"):
        wrapped = _EXCEL_TEXT.fullmatch(text)
        return wrapped[1] if wrapped else unguard_formula(text)
    return text


def spelling(label: str) -> str:
    """What is left of a label without the slips of typing it."""
    return "".join(unicodedata.normalize("NFKC", label).casefold().split()).rstrip(".,;") or label
