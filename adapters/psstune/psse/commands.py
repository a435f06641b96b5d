"""Splits a contingency or subsystem file into commands."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from psstune.base.errors import InputError, Refusals
from psstune.base.text import Text
from psstune.psse.tokens import split

_COMMENT = re.compile(r"\s*(COM\b|[/!#]|@!)", re.IGNORECASE)


@dataclass(frozen=True)
class Command:
    line: int
    words: tuple[str, ...]  # without quotes

    @property
    def text(self) -> str:
        return " ".join(self.words)

    def match(self, pattern: str) -> re.Match[str] | None:
        return re.fullmatch(pattern, self.text, re.IGNORECASE)

    def not_understood(self, hint: str = "") -> InputError:
        return InputError(f"'{self.text}' is not understood{hint}")


def commands(text: Text, refusals: Refusals) -> Iterator[Command]:
    for number, line in enumerate(text.lines(), 1):
        plain = line.translate({ord(quote): "'" for quote in "‘’"} | {ord(quote): '"' for quote in "“”"})
        try:
            tokens = [] if _COMMENT.match(plain) else split(plain)[0]
        except ValueError as error:
            refusals.add(str(error), f"line {number}")
            continue
        if words := tuple(token.text for token in tokens if token.text):
            yield Command(number, words)
