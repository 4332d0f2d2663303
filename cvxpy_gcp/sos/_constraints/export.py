"""Exact proofs as plain data, in format 1 of docs/proofs.md."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from .._polynomials.rational import Monomial, Terms, total
from .parts import MatrixFactor, Part, diagonal_blocks

FORMAT = 1


class Writer:
    """Writes polynomials as JSON data, with exponents in the order of `indeterminates`."""

    def __init__(self, names: tuple[str, ...], indeterminates: Iterable[str] | None = None) -> None:
        self._indeterminates = list(names if indeterminates is None else indeterminates)
        self._columns = [names.index(name) for name in self._indeterminates]

    def proof(self, target: Terms, parts: list[Part]) -> dict[str, Any]:
        found: dict[str, Any] = {"format": FORMAT, "indeterminates": self._indeterminates}
        found |= {"polynomial": self.polynomial(target), "squares": [], "equations": []}
        for part in parts:
            if isinstance(part.factor, MatrixFactor):
                found.setdefault("matrices", []).extend(self._squares(part))
            elif part.numbers.ndim == 2:
                found["squares"] += self._squares(part)
            else:
                multiplier = self.polynomial(total(zip(part.basis, part.numbers)))
                factor = self.polynomial(part.factor)
                found["equations"].append({"factor": factor, "multiplier": multiplier})
        return found

    def polynomial(self, terms: Terms) -> list[list[Any]]:
        return [[self._powers(monomial), str(number)] for monomial, number in sorted(terms.items())]

    def _squares(self, part: Part) -> list[dict[str, Any]]:
        return [
            self._factor(part, block.tolist())
            | {
                "basis": [self._powers(part.basis[k]) for k in block],
                "gram": [list(map(str, row)) for row in part.numbers[np.ix_(block, block)]],
            }
            for block in diagonal_blocks(part.numbers)
        ]

    def _factor(self, part: Part, block: list[int]) -> dict[str, Any]:
        if not isinstance(part.factor, MatrixFactor):
            return {"factor": self.polynomial(part.factor)}
        entries = [list(map(self.polynomial, row)) for row in part.factor.entries]
        return {"factor": entries, "rows": [part.factor.rows[k] for k in block]}

    def _powers(self, monomial: Monomial) -> list[int]:
        return [int(monomial[column]) for column in self._columns]
