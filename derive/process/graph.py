"""What can reach what, among the states of a number of places.

A set of states is the bits of an integer, so a dense generator costs one step for a row, and not one for each rate.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from derive.process.generator import Array

# From one place to another. A row marks the states that go and stay the same; a square marks the changes of state.
Link = tuple[int, int, Array]
_FEW_STATES = 64


def _bits(marks: Array) -> int:
    return int.from_bytes(np.packbits(marks, bitorder="little").tobytes(), "little")


def _rows(pattern: Array) -> list[int]:
    packed = np.packbits(np.ascontiguousarray(pattern), axis=1, bitorder="little")
    return [int.from_bytes(row, "little") for row in packed.view(f"V{packed.shape[1]}").ravel().tolist()]


def _lowest(bits: int) -> int:
    return (bits & -bits).bit_length() - 1


class _Direction:
    def __init__(self, patterns: Sequence[Array], links: Iterable[Link]) -> None:
        self._jumps, self._all = [_rows(pattern) for pattern in patterns], (1 << len(patterns[0])) - 1
        self._links: list[list[tuple[int, int]]] = [[] for _ in patterns]
        self._changes: list[list[tuple[int, list[int]]]] = [[] for _ in patterns]
        for source, target, states in links:
            if states.ndim == 1:
                self._links[source].append((target, _bits(states)))
            else:
                self._changes[source].append((target, _rows(states)))

    def search(self, place: int, state: int, seen: list[int]) -> dict[int, int]:
        """Marks in `seen` all that can be reached without passing what is marked already, and returns that by place."""
        found: dict[int, int] = {}
        waiting = [(place, 1 << state)]
        while waiting:
            place, fresh = waiting.pop()
            before, jumps = seen[place], self._jumps[place]
            fresh &= ~before
            marked = before | fresh
            while fresh and marked != self._all:
                onward = jumps[(fresh & -fresh).bit_length() - 1] & ~marked
                fresh, marked = (fresh & (fresh - 1)) | onward, marked | onward
            if gained := marked & ~before:
                seen[place], found[place] = marked, found.get(place, 0) | gained
                waiting += [(target, gained & states) for target, states in self._links[place]]
                for target, rows in self._changes[place]:
                    waiting += [(target, row) for state, row in enumerate(rows) if gained >> state & 1]
        return found


class Graph:
    """`patterns` are the jumps within each place. Node number place × size + state is that state in that place."""

    def __init__(self, patterns: Sequence[Array], links: Sequence[Link] = ()) -> None:
        self._places, self._size = len(patterns), len(patterns[0])
        self._forward = _Direction(patterns, links)
        self._backward = _Direction(
            [pattern.T for pattern in patterns], [(target, source, states.T) for source, target, states in links]
        )

    def reached(self, *starts: int) -> Array:
        seen, nodes = [0] * self._places, []
        places = {place for node in starts for place in self._forward.search(*divmod(node, self._size), seen)}
        for place in sorted(places):
            bits = seen[place]
            packed = np.frombuffer(bits.to_bytes(self._size // 8 + 1, "little"), dtype=np.uint8)
            nodes.append(np.unpackbits(packed, bitorder="little").nonzero()[0] + place * self._size)
        return np.concatenate(nodes)

    def closed_classes(self) -> list[Array]:
        """The sets of nodes that communicate and that no edge leaves.

        Backward searches that cover the graph start once in each such set. Any other start leads to a later one.
        """
        seen, starts, everything = [0] * self._places, [], (1 << self._size) - 1
        for place in range(self._places):
            while seen[place] != everything:
                starts.append((place, _lowest(~seen[place])))
                self._backward.search(*starts[-1], seen)
        seen = [0] * self._places
        closed = [start for start in reversed(starts) if len(starts) == 1 or self._backward.search(*start, seen)]
        return sorted((self.reached(place * self._size + state) for place, state in closed), key=lambda nodes: nodes[0])


def closed_classes(pattern: Array) -> list[Array]:
    """The closed classes of a chain that can make the jumps marked in a square array."""
    return Graph([pattern]).closed_classes()


def is_irreducible(pattern: Array) -> bool:
    # Most chains that people build can pass through their states in order, and come back at once or in order.
    if all(pattern.diagonal(1).tolist()) and (pattern[-1, 0] or all(pattern.diagonal(-1).tolist())):
        return True
    if len(pattern) <= _FEW_STATES:
        # Squaring counts the paths between all states. So few cannot overflow.
        paths = pattern.astype(float, order="C")
        paths.reshape(-1)[:: len(paths) + 1] = 1
        for _ in range((len(paths) - 1).bit_length()):
            paths = paths.dot(paths)
        return bool(paths.all())
    everything = {0: (1 << len(pattern)) - 1}
    return all(_Direction([jumps], ()).search(0, 0, [0]) == everything for jumps in (pattern, pattern.T))


def communicating_classes(pattern: Array) -> list[Array]:
    classes: list[Array] = []
    left = np.arange(len(pattern))
    while len(left):
        closed = [left[nodes] for nodes in closed_classes(pattern[np.ix_(left, left)])]
        classes, left = classes + closed, np.setdiff1d(left, np.concatenate(closed))
    return classes
