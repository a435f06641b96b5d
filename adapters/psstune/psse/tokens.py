"""Splits a line of a raw or dyr file into fields, as Fortran's list input does."""

import re
from dataclasses import dataclass

_UNQUOTED = r"""|"([^"]*)"|(,)|(/|@!)|((?:[^\s,/'"@\x1a]|@(?!!))+)|(['"])"""
_PIECE = re.compile(r"'([^']*)'" + _UNQUOTED)
# A name may hold apostrophes: first those before a letter, and failing that any that does not end a field.
_WITH_APOSTROPHES = (
    re.compile(r"'((?:[^']|'{1,2}(?=[^\W\d]))*)'" + _UNQUOTED),
    re.compile(r"'(.*?)'(?=\s*(?:[,/]|$))" + _UNQUOTED),
)
_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+))(?:[ed]([+-]?\d+)|([+-]\d+))?", re.IGNORECASE | re.ASCII)


@dataclass(frozen=True)
class Token:
    text: str  # without quotes or padding; empty between two commas
    start: int
    end: int
    quoted: bool = False


def split(
    line: str, start: int = 0, pieces: re.Pattern[str] = _PIECE, after_comma: bool = False
) -> tuple[list[Token], int | None]:
    """The fields up to a slash or a comment, and where the slash is. An open quote is a ValueError."""
    tokens: list[Token] = []
    for match in pieces.finditer(line, start):
        single, double, comma, stop, bare, open_quote = match.groups()
        if stop:
            return tokens, match.start() if stop == "/" else None
        if open_quote:
            raise ValueError("a quote is not closed")
        if not comma:
            tokens.append(Token((bare or single or double or "").strip(), *match.span(), quoted=not bare))
        elif after_comma:
            tokens.append(Token("", match.start(), match.start()))
        after_comma = bool(comma)
    return tokens, None


def split_with_names(line: str) -> list[Token]:
    """The fields of a line of a raw file. Before a comma at its start is an empty one."""
    try:
        return split(line, 0, _WITH_APOSTROPHES[0], after_comma=True)[0]
    except ValueError:
        return split(line, 0, _WITH_APOSTROPHES[1], after_comma=True)[0]


def to_number(text: str) -> float | None:
    """Also in Fortran's spellings, such as 0.5D-01."""
    match = _NUMBER.fullmatch(text)
    if not match:
        return None
    value = float(f"{match[1]}e{match[2] or match[3] or 0}")
    return value if abs(value) < 1e30 else None


def identifier(text: str) -> str:
    """A machine or circuit id, in which letter case does not count."""
    return text.upper() or "1"
