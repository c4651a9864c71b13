"""The sum of a series from its first terms, where the terms come to fall geometrically."""

from flint import arb

from derive.formulas.enclose import working_precision


class Tail:
    """What is left of a series, if its ratio to the last term is a power series in 2^(-step · index).

    That is the W-algorithm of Sidi (1982). Unlike Wynn's, it cannot take up a growing part of the terms, which
    would be the first sign of another power law ahead.
    """

    def __init__(self, step: arb, bits: int) -> None:
        self._step, self._bits = step, bits
        self._partial = arb(0)
        self._nodes: list[arb] = []
        # The last divided differences, by order, of the partial sum over the term and of one over the term.
        self._differences: list[tuple[arb, arb]] = []

    def after(self, term: arb) -> arb:
        """Takes the next term, and guesses the sum of all that follow it."""
        with working_precision(self._bits):
            self._partial += term.mid()
            node = (arb(2) ** (-self._step * len(self._nodes))).mid()
            row = [((self._partial / term.mid()).mid(), (1 / term.mid()).mid())]
            for earlier, (sums, ones) in zip(reversed(self._nodes), self._differences, strict=True):
                gap = node - earlier
                row.append((((row[-1][0] - sums) / gap).mid(), ((row[-1][1] - ones) / gap).mid()))
            self._nodes.append(node)
            self._differences = row
            return term * ((row[-1][0] / row[-1][1] - self._partial) / term.mid()).mid()
