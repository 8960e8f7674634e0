"""Additive regression splines (Friedman 1991) for many responses at once.

`y` is always (responses, subjects) with each row's mean removed, so no model lists its constant.
Both passes see the data only through cross-products, and those between hinges are shared.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from brainnorm.lifespan.splines import Hinges
from brainnorm.space.image import Array

# A hinge is redundant when the model already explains all but this share of it.
_REDUNDANT = 1e-9
# Working arrays of about this many numbers stay in the processor's cache.
_CACHED_NUMBERS = 1 << 16
# A matrix product beats one small product for each response even when most of it goes unused:
# up to this many entries of a Gram matrix for each, and for functions that this share of them use.
_GRAM_ENTRIES_EACH = 200
_POPULAR = 0.02


@dataclass(frozen=True, eq=False)
class Fits:
    """Each response's terms as `Hinges.cubic_codes`, their coefficients, and its r²."""

    codes: Array
    coefficients: Array
    r2: Array


@dataclass(frozen=True, eq=False)
class Search:
    """The hinges that models may use at the predictors `x` (columns, subjects), and the limits."""

    x: Array
    hinges: Hinges
    penalty: float
    most_terms: int
    """After pruning, with the constant."""
    forward_knots: int | None
    """How many knots the forward pass adds. With None, every model starts with every hinge."""
    pruned: bool = True
    knot_gap: int = 0
    """The fewest subjects between one model's knots, if that is more than between candidates."""

    @cached_property
    def _basis(self) -> Array:
        return centred(self.hinges(self.x))

    @cached_property
    def _gram(self) -> Array:
        return self._basis @ self._basis.T

    @cached_property
    def subjects_between(self) -> Array:
        """For each pair of hinges. Infinite unless both are knots of one column."""
        column, knot = self.hinges.column, self.hinges.knot
        rank = (self.x[column] <= knot[:, None]).sum(axis=1)
        comparable = (column[:, None] == column) & (knot[:, None] > 0) & (knot > 0)
        return np.where(comparable, np.abs(rank[:, None] - rank), np.inf)

    def fit(self, y: Array) -> Fits:
        """Choose each response's hinges, make them cubic, and solve for the coefficients."""
        total = np.vecdot(y, y)
        terms, by_hinges = self._choose(y, total)
        codes = self.hinges.cubic_codes(terms)
        coefficients, explained = self._solve_cubic(codes, y)
        # Friedman's wide corners blunt a sharp bend. Where they lose more than a knot would have
        # to gain, tight ones are tried.
        noise = (total - by_hinges) / y.shape[1]
        blunted = np.flatnonzero(by_hinges - explained > (2 + self.penalty) * noise)
        tight = self.hinges.tightened(codes[blunted])
        tight_coefficients, tight_explained = self._solve_cubic(tight, y[blunted])
        better = tight_explained > explained[blunted]
        codes[blunted[better]] = tight[better]
        coefficients[blunted[better]] = tight_coefficients[better]
        explained[blunted[better]] = tight_explained[better]
        return Fits(codes, coefficients, explained_share(explained, total))

    def terms(self, y: Array) -> Array:
        """Each response's hinge numbers in rising order, then −1 for each unused place."""
        return self._choose(y, np.vecdot(y, y))[0]

    def _choose(self, y: Array, total: Array) -> tuple[Array, Array]:
        """The `terms`, and the sums of squares that they explain."""
        products = y @ self._basis.T
        parts = slices(len(y), max(16, _CACHED_NUMBERS // (4 * len(self.hinges))))
        terms, explained = zip(*(self._terms(products[p], total[p]) for p in parts), strict=True)
        return np.concatenate(terms), np.concatenate(explained)

    def _terms(self, products: Array, total: Array) -> tuple[Array, Array]:
        if self.forward_knots is None:
            terms = np.broadcast_to(np.arange(len(self.hinges)), products.shape)
            gram = self._gram[None]
        else:
            terms = self._forward(products, self.forward_knots)
            used = terms >= 0
            # An unused place becomes a term that explains nothing, which is pruned first.
            gram = np.where(
                used[:, :, None] & used[:, None, :],
                self._gram[terms[:, :, None], terms[:, None, :]],
                np.eye(terms.shape[1]),
            )
            products = np.take_along_axis(products, terms, axis=1) * used
        kept, explained = self._backward(terms, gram, products, total)
        unused = len(self.hinges)
        ordered = np.sort(np.where(kept & (terms >= 0), terms, unused), axis=1)
        return np.where(ordered == unused, -1, ordered)[:, : self.most_terms - 1], explained

    def _forward(self, products: Array, knots: int) -> Array:
        """Start from the lines, and add the knot that explains most, by growing a Cholesky factor.

        `products` and `norms` follow the part of each hinge that the model leaves unexplained. A
        hinge that may not be added has an infinite norm, and so gains nothing.
        """
        lines = np.flatnonzero(self.hinges.knot == 0)
        steps = min(len(lines) + knots, len(self.hinges))
        each, full = np.arange(len(products)), np.diag(self._gram)
        products, norms = products.copy(), np.tile(full, (len(each), 1))
        factor = np.empty((len(each), steps, len(full)))
        terms = np.empty((len(each), steps), int)
        for step in range(steps):
            np.putmask(norms, norms <= _REDUNDANT * full, np.inf)
            if step < len(lines):
                best = np.full(len(each), lines[step])
            else:
                best = (products**2 / norms).argmax(axis=1)
            scale = 1 / np.sqrt(norms[each, best])
            terms[:, step] = np.where(scale > 0, best, -1)
            known = (factor[each, :step, best][:, None] @ factor[:, :step])[:, 0]
            row = factor[:, step] = (self._gram[best] - known) * scale[:, None]
            products -= row * (products[each, best] * scale)[:, None]
            norms -= row**2
            if self.knot_gap:
                norms[self.subjects_between[best] < self.knot_gap] = np.inf
        return terms

    def _backward(
        self, terms: Array, gram: Array, products: Array, total: Array
    ) -> tuple[Array, Array]:
        """Drop the cheapest term again and again. Returns the best model met and what it explains.

        Dropping term j costs β[j]² / H[j, j], where H is the inverse of the cross-products. Only
        the needed column of each downdated H is formed. A line stays while its predictor has a
        knot: otherwise a knot near the youngest age could stand in for it, and flatten that end.
        """
        count, size = products.shape
        each = np.arange(count)
        inverse = np.broadcast_to(np.linalg.inv(gram), (count, size, size))
        beta = (inverse @ products[:, :, None])[:, :, 0]
        if not self.pruned:
            return np.ones(products.shape, bool), np.vecdot(beta, products)
        diagonal = np.einsum("vii->vi", inverse).copy()
        downdates = np.empty((count, size, size))
        dropped_at = np.full((count, size), size)
        costs = np.zeros((count, size + 1))
        columns = self.hinges.column[terms]
        is_line = (self.hinges.knot[terms] == 0) & (terms >= 0)
        # Every model has the lines in the same places.
        line_places = np.zeros(len(self.x), int)
        line_places[columns[0, is_line[0]]] = np.flatnonzero(is_line[0])
        line_of = line_places[columns]
        line_of += size * each[:, None]
        knots_left = np.bincount(line_of[~is_line], minlength=count * size)
        barred = np.where(knots_left > 0, np.inf, 0)
        for step in range(size):
            cost = beta**2 / diagonal + barred.reshape(count, size)
            worst = cost.argmin(axis=1)
            at = worst + size * each
            dropped_at.put(at, step)
            costs[:, size - step] = cost.take(at)
            line = line_of.take(at)
            knots_left[line] -= 1
            barred[line[knots_left[line] == 0]], barred[at] = 0, np.inf
            scale = 1 / np.sqrt(diagonal.take(at))
            known = (downdates[each, :step, worst][:, None] @ downdates[:, :step])[:, 0]
            column = downdates[:, step] = (inverse[each, worst] - known) * scale[:, None]
            beta -= column * (beta.take(at) * scale)[:, None]
            diagonal -= column**2
            diagonal.put(at, np.inf)
        # The floor keeps rounding from choosing between models that all fit exactly.
        residual = np.maximum(total[:, None] - costs.cumsum(axis=1), _REDUNDANT * total[:, None])
        best = self._best_size(residual)
        return dropped_at >= size - best[:, None], total - residual[each, best]

    def _best_size(self, residual: Array) -> Array:
        """By generalized cross-validation (equations 30 to 32), from each size's sum of squares."""
        sizes = np.arange(min(residual.shape[1], self.most_terms))
        freedom = self.x.shape[1] - (1 + sizes + self.penalty * sizes / 2)
        sizes = sizes[freedom > 0]
        return (residual[:, sizes] / freedom[sizes] ** 2).argmin(axis=1)

    def _solve_cubic(self, codes: Array, y: Array) -> tuple[Array, Array]:
        """Least-squares coefficients, and the sums of squares that they explain."""
        coefficients, explained = np.zeros(codes.shape), np.zeros(len(codes))
        distinct, which = np.unique(np.maximum(codes, 0), return_inverse=True)
        which, cubics = which.reshape(codes.shape), self.hinges.cubics(distinct)
        rows = _CACHED_NUMBERS // y.shape[1]
        table = np.empty((len(cubics), y.shape[1]))
        for part in slices(len(table), rows):
            table[part] = centred(cubics[part](self.x))
        shared = table @ table.T if len(table) ** 2 < _GRAM_ENTRIES_EACH * len(codes) else None
        all_products = _chosen_products(table, np.where(codes < 0, -1, which), y)

        sizes = (codes >= 0).sum(axis=1)
        for size in np.unique(sizes[sizes > 0]):
            members = np.flatnonzero(sizes == size)
            terms, products = which[members, :size], all_products[members, :size]
            if shared is None:
                bases = (table[terms[part]] for part in slices(len(terms), rows // size))
                gram = np.concatenate([basis @ basis.mT for basis in bases])
            else:
                gram = shared[terms[:, :, None], terms[:, None, :]]
            # Where predictors take few values, hinges that differ may have cubics that do not.
            beta = np.linalg.solve(gram * (1 + 1e-12 * np.eye(size)), products[:, :, None])[:, :, 0]
            coefficients[members, :size] = beta
            explained[members] = np.vecdot(beta, 2 * products - np.vecdot(gram, beta[:, None]))
        return coefficients, explained


def _chosen_products(table: Array, which: Array, y: Array) -> Array:
    """The product of `table[which[v, m]]` with `y[v]`, wherever `which` is not −1."""
    response, place = np.nonzero(which >= 0)
    function = which[response, place]
    popular = np.bincount(function, minlength=len(table)) > _POPULAR * len(y)
    values, easy = np.empty(len(function)), popular[function]
    values[easy] = (y @ table[popular].T)[response[easy], (popular.cumsum() - 1)[function[easy]]]
    rest = np.flatnonzero(~easy)
    for part in slices(len(rest), _CACHED_NUMBERS // (2 * y.shape[1])):
        values[rest[part]] = np.vecdot(table[function[rest[part]]], y[response[rest[part]]])
    products = np.zeros(which.shape)
    products[response, place] = values
    return products


def slices(count: int, most: int) -> list[slice]:
    """Cut `count` items into runs of `most`, but of at least one."""
    step = max(1, most)
    return [slice(start, min(start + step, count)) for start in range(0, count, step)]


def centred(rows: Array) -> Array:
    return rows - rows.mean(axis=-1, keepdims=True)


def explained_share(explained: Array, total: Array) -> Array:
    """r², which is 0 for a response that does not vary."""
    return np.clip(explained / np.where(total > 0, total, np.inf), 0, 1)
