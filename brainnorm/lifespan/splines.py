"""Hinge functions of predictors scaled to [0, 1], and their cubic forms (Friedman 1991, §3.7)."""

from dataclasses import dataclass

import numpy as np

from brainnorm.space.image import Array

# Cross-products grow with the square of this, and closer knots gain nothing.
_MOST_KNOTS_A_COLUMN = 200


@dataclass(frozen=True, eq=False)
class Cubics:
    """Hinges max(x − knot, 0) whose corner is replaced by a cubic from `low` to `high`."""

    column: Array
    low: Array
    knot: Array
    high: Array

    def __len__(self) -> int:
        return len(self.column)

    def __getitem__(self, which: slice | Array) -> "Cubics":
        return Cubics(self.column[which], self.low[which], self.knot[which], self.high[which])

    def __call__(self, x: Array) -> Array:
        """Values (functions, subjects) at `x` (columns, subjects). Friedman's equations 34, 35."""
        low, knot, high = self.low[:, None], self.knot[:, None], self.high[:, None]
        width = np.where(high > low, high - low, 1.0)
        beyond = x[self.column] - low
        within = np.minimum(np.maximum(beyond, 0, out=beyond), high - low)
        beyond -= within
        values = within * ((2 * knot - high - low) / width**3)
        values += (2 * high + low - 3 * knot) / width**2
        values *= within
        values *= within
        values += beyond
        return values


@dataclass(frozen=True, eq=False)
class Hinges:
    """Functions max(x[column] − knot, 0), in order of column and knot.

    Each column's first has its knot at 0, and so is the straight line. With that line, one hinge
    spans the same curves as Friedman's mirrored pair.
    """

    column: Array
    knot: Array

    def __len__(self) -> int:
        return len(self.column)

    def __getitem__(self, which: Array) -> "Hinges":
        return Hinges(self.column[which], self.knot[which])

    def __call__(self, x: Array) -> Array:
        return np.maximum(x[self.column] - self.knot[:, None], 0)

    def cubic_codes(self, terms: Array) -> Array:
        """One number for each term of each model, which names it and the knots on either side.

        A row of `terms` holds one model's hinge numbers in rising order, then −1 for each unused
        place. Those places stay −1.
        """
        padded = np.pad(terms, ((0, 0), (1, 1)), constant_values=-1).astype(np.int64)
        bends = self.knot[terms] > 0
        before, after = (
            np.where(bends & (self.column[side] == self.column[terms]), side + 1, 0)
            for side in (padded[:, :-2], padded[:, 2:])
        )
        before[self.knot[before - 1] == 0] = 0
        base = len(self) + 1
        return np.where(terms < 0, -1, 2 * ((padded[:, 1:-1] * base + before) * base + after))

    def tightened(self, codes: Array) -> Array:
        """The codes of the same terms with tight corners."""
        return codes + ((codes >= 0) & (self.cubics(np.maximum(codes, 0)).knot > 0))

    def cubics(self, codes: Array) -> Cubics:
        """Side knots lie halfway to the model's next knot, or else to the end of the data.

        Those of a tight corner lie evenly about the knot, at half the nearer one's distance.
        """
        own, before, after, tight = np.unravel_index(codes, (*[len(self) + 1] * 3, 2))
        knot = self.knot[own]
        below = (knot - np.where(before > 0, self.knot[before - 1], 0)) / 2
        above = (np.where(after > 0, self.knot[after - 1], 1) - knot) / 2 * (knot > 0)
        below, above = np.where(tight, np.minimum(below, above) / 2, (below, above))
        return Cubics(self.column[own], knot - below, knot, knot + above)


def candidate_hinges(x: Array, min_span: int, end_span: int) -> Hinges:
    """Every column's line, and knots at data values that keep to the span limits despite ties."""
    span = max(min_span, x.shape[1] // _MOST_KNOTS_A_COLUMN)
    found = []
    for column, values in enumerate(x):
        found.append((column, 0.0))
        distinct, counts = np.unique(values, return_counts=True)
        needed = end_span
        for value, reached in zip(distinct[1:], np.cumsum(counts)[1:], strict=True):
            if needed <= reached <= len(values) - end_span:
                found.append((column, value))
                needed = reached + span
    columns, knots = zip(*found, strict=True)
    return Hinges(np.array(columns), np.array(knots))
