"""Warnings as facts, so that they can be grouped and ranked without reading their words."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any, Self

from psstune.base.errors import listing


class Finding(str):
    """A warning's text, with its kind, and the generators and scenarios that it is about.

    A warning that needs none of that stays a plain string, and is a kind of its own.
    """

    code: str
    generators: tuple[str, ...]
    scenarios: tuple[str, ...]

    def __new__(
        cls, code: str, text: str, generators: Iterable[str] = (), scenarios: Iterable[str] = ()
    ) -> Self:
        finding = super().__new__(cls, text)
        finding.code, finding.generators, finding.scenarios = code, tuple(generators), tuple(scenarios)
        return finding

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.code, str(self), self.generators, self.scenarios)


def code_of(warning: str) -> str:
    return warning.code if isinstance(warning, Finding) else warning


def by_scenario(warnings: Iterable[tuple[str, Iterable[str]]], count: int | None = None) -> list[str]:
    """Give each distinct warning once, with the scenarios that it applies to, of `count` in all."""
    scenarios: dict[str, dict[str, None]] = defaultdict(dict)
    for name, found in warnings:
        for warning in found:
            scenarios[warning][name] = None
    placed: list[str] = []
    for warning, names in scenarios.items():
        some = "scenario " + listing((f"'{name}'" for name in names), 6)
        where = "every scenario" if 2 < len(names) == count else some
        placed.append(Finding(code_of(warning), f"In {where}: {warning}", scenarios=names))
    return placed


def gathered(warnings: Iterable[str], where_all_are: str) -> list[str]:
    """Give one line for each kind of warning: its first, and how many there are."""
    kinds = defaultdict(list)
    for warning in warnings:
        kinds[code_of(warning)].append(warning)
    return [
        f"{first} [{len(more) + 1} warnings of this kind; {where_all_are}]" if more else first
        for first, *more in kinds.values()
    ]
