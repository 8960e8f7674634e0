"""The curves that every voxel shares: a line in each predictor, and a few smooth bends."""

from dataclasses import dataclass

import numpy as np

from brainnorm.lifespan.mars import centred
from brainnorm.lifespan.splines import Cubics, candidate_hinges
from brainnorm.space.image import Array

_MOST_AGE_CURVES = 12
# Other numbers, such as quality, get one bend for this many of age's curves.
_CURVES_A_BEND = 5
_REDUNDANT = 1e-6


@dataclass(frozen=True, eq=False)
class Basis:
    """Curves that are orthonormal over the subjects. Each is `mixing` times the centred cubics."""

    cubics: Cubics
    mixing: Array
    values: Array
    """(curves, subjects)."""
    is_bend: Array

    @staticmethod
    def of(x: Array, min_span: int, end_span: int) -> "Basis":
        """Age gets as many curves as the cube root of the number of subjects."""
        hinges = candidate_hinges(x, min_span, end_span)
        cubics = hinges.cubics(hinges.cubic_codes(np.arange(len(hinges))[None])[0])
        table, unit = centred(cubics(x)), np.eye(len(cubics))
        mixing = _extended(unit[:0], unit[cubics.knot == 0], table)
        lines = len(mixing)
        age_curves = min(round(np.cbrt(x.shape[1])), _MOST_AGE_CURVES)
        for column in range(len(x)):
            bends = _beyond(mixing, unit[(cubics.column == column) & (cubics.knot > 0)], table)
            # The leading combinations vary most for the least change of slope: the smoothest.
            smoothest = np.linalg.svd(bends @ table, full_matrices=False)[0].T @ bends
            count = age_curves - 1 if column == 0 else age_curves // _CURVES_A_BEND
            mixing = _extended(mixing, smoothest[:count], table)
        return Basis(cubics, mixing, mixing @ table, np.arange(len(mixing)) >= lines)

    def chance(self, count: int) -> Array:
        """Up to `count` more orthonormal rows, which no curve and no constant has a part in."""
        subjects = self.values.shape[1]
        random = np.random.default_rng(0).standard_normal((subjects, count))
        spanned = np.linalg.qr(np.column_stack([np.ones(subjects), self.values.T, random]))[0]
        return spanned.T[1 + len(self.values) :]


def _beyond(mixing: Array, rows: Array, table: Array) -> Array:
    """Each row's combination of `table`, less what the orthonormal curves so far explain."""
    return rows - (rows @ table) @ (mixing @ table).T @ mixing


def _extended(mixing: Array, rows: Array, table: Array) -> Array:
    """Gram–Schmidt, passing over rows that add nothing."""
    for row in rows:
        new = _beyond(mixing, row, table)
        if (length := np.linalg.norm(new @ table)) > _REDUNDANT:
            mixing = np.vstack([mixing, new / length])
    return mixing
