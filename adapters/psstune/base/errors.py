"""The exceptions, and a way to report all of a file's errors at once."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class PsstuneError(Exception):
    """The root of every error that psstune raises on purpose."""


class InputError(PsstuneError):
    """Input that is refused. It prints as one sentence for each refusal: file, place and cause."""

    def __init__(self, cause: str, where: str = "", file: str = "") -> None:
        super().__init__(cause)
        self.cause = cause
        self.where = where
        self.file = file
        self.further: list[InputError] = []
        self.warnings: list[str] = []  # gathered before it, and perhaps its cause

    def sentences(self) -> list[str]:
        place = ", ".join(part for part in (self.file, self.where) if part)
        sentence = f"{place}: {self.cause}" if place else self.cause
        if not sentence.endswith((".", "?")):
            sentence += "."
        return [sentence, *(line for error in self.further for line in error.sentences())]

    def __str__(self) -> str:
        return "\n".join(self.sentences())


class AmbiguousNameError(InputError):
    """A name fits more than one thing."""


class IslandError(InputError):
    """Part of the grid is cut off."""


class OperatingPointError(InputError):
    """The power flow diverges, or the dynamics do not start at rest."""


class DivergenceError(OperatingPointError):
    """The power flow diverges."""


class ConfirmationError(PsstuneError):
    """The search's eigenvalues and ANDES's disagree."""


class Refusals:
    """Collects refusals, so that users can mend a file in one pass."""

    MOST_SHOWN = 50

    def __init__(self, file: str = "") -> None:
        self._file = file
        self._errors: list[InputError] = []

    def __bool__(self) -> bool:
        return bool(self._errors)

    def add(self, cause: str, where: str = "") -> None:
        self.keep(InputError(cause, where))

    def keep(self, error: InputError, where: str = "") -> None:
        further, error.further = error.further, []
        for each in (error, *further):
            if not each.file:
                each.where = ", ".join(part for part in (where, each.where) if part)
                each.file = self._file
            self._errors.append(each)

    @contextmanager
    def at(self, where: str = "") -> Iterator[None]:
        """Keep a refusal raised in the block, and go on after it."""
        try:
            yield
        except InputError as error:
            self.keep(error, where)

    def joined(self) -> InputError:
        """The first refusal, carrying the others."""
        distinct = list({str(error): error for error in self._errors}.values())
        first, *first.further = distinct[: self.MOST_SHOWN]
        first.warnings = list(dict.fromkeys(each for error in self._errors for each in error.warnings))
        if hidden := len(distinct[self.MOST_SHOWN :]):
            first.further.append(InputError(f"{hidden} more errors are not shown", file=self._file))
        return first

    def raise_any(self) -> None:
        if self._errors:
            raise self.joined()


@contextmanager
def with_warnings(warnings: Iterable[str]) -> Iterator[None]:
    """A refusal raised in the block takes these warnings along."""
    try:
        yield
    except InputError as error:
        error.warnings = list(dict.fromkeys([*warnings, *error.warnings]))
        raise


def suggestion(word: str, known: Iterable[str]) -> str:
    """The end of a sentence about an unknown word: the nearest known one, or the first few."""
    by_lower = {name.lower(): name for name in known}
    if close := difflib.get_close_matches(word.lower(), by_lower, n=1, cutoff=0.6):
        return f"; did you mean '{by_lower[close[0]]}'?"
    return f"; choose from {listing(by_lower.values(), 15)}" if by_lower else ""


def listing(items: Iterable[object], most: int = 12) -> str:
    words = [str(item) for item in items]
    rest = f" and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest
