"""Which things hang together."""

from collections import defaultdict
from collections.abc import Hashable, Iterable
from typing import TypeVar

Vertex = TypeVar("Vertex", bound=Hashable)


def connected_sets(vertices: Iterable[Vertex], links: Iterable[tuple[Vertex, Vertex]]) -> list[set[Vertex]]:
    """Largest first."""
    neighbours = defaultdict(list)
    for first, second in links:
        neighbours[first].append(second)
        neighbours[second].append(first)
    found: list[set[Vertex]] = []
    seen: set[Vertex] = set()
    for vertex in vertices:
        if vertex not in seen:
            members, waiting = {vertex}, [vertex]
            while waiting:
                reached = set(neighbours[waiting.pop()]) - members
                members |= reached
                waiting += reached
            found.append(members)
            seen |= members
    return sorted(found, key=len, reverse=True)
