"""A fitted lifespan model, and the priors that it gives."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from brainnorm.io.cohort import Subject
from brainnorm.io.printing import printable
from brainnorm.lifespan.maps import CLASSES, T1, Grid
from brainnorm.lifespan.mars import slices
from brainnorm.lifespan.predictors import Predictor, encode
from brainnorm.lifespan.splines import Cubics
from brainnorm.problems import InputError, listing
from brainnorm.space.image import Array, Image

# Means and coefficients are whole numbers of this, so that the file compresses. No function
# exceeds 1, so each term is off by less than half of it.
STEP = 2.0**-10
_VALUES_AT_ONCE = 1 << 18


@dataclass(frozen=True, eq=False)
class MapModel:
    """Each voxel is its mean plus `sizes` terms: coefficient × (function − the function's centre).

    `functions` and `coefficients` list the terms voxel after voxel. A function's centre is its mean
    over the fitted cohort.
    """

    mean: Array
    sizes: Array
    functions: Array
    coefficients: Array
    cubics: Cubics
    centres: Array

    @staticmethod
    def rounded(
        mean: Array, sizes: Array, functions: Array, coefficients: Array, cubics: Cubics, x: Array
    ) -> "MapModel":
        return MapModel(
            np.rint(mean / STEP).astype(np.int64),
            sizes,
            functions,
            np.rint(coefficients / STEP).astype(np.int64),
            cubics,
            _mean_values(cubics, x, np.zeros(len(cubics))),
        )

    @cached_property
    def _weights(self) -> Any:
        from scipy.sparse import csr_array

        starts = np.concatenate([[0], np.cumsum(self.sizes, dtype=np.int64)])
        terms = (self.coefficients.astype(float), self.functions, starts)
        return csr_array(terms, shape=(len(self.mean), len(self.cubics)))

    def average(self, x: Array) -> Array:
        """The mean of the maps of the people `x`. A NaN in `x` stands for the cohort's own mix."""
        shifts = _mean_values(self.cubics, x, self.centres) - self.centres
        return ((self.mean + self._weights @ shifts) * STEP).astype(np.float32)


@dataclass(frozen=True, eq=False)
class PooledMap:
    """Each voxel is its mean plus its `coefficients` (curves, voxels) times the shared curves.

    The curves are `mixing` times the cubics less their `centres`, and reach 1 within the cohort.
    """

    mean: Array
    coefficients: Array
    cubics: Cubics
    mixing: Array
    centres: Array

    @staticmethod
    def rounded(
        mean: Array, coefficients: Array, cubics: Cubics, mixing: Array, x: Array
    ) -> "PooledMap":
        centres = _mean_values(cubics, x, np.zeros(len(cubics)))
        reach = np.abs(mixing @ (cubics(x) - centres[:, None])).max(axis=1, keepdims=True)
        steps = np.rint(coefficients * (reach / STEP).astype(np.float32))
        return PooledMap(
            np.rint(mean / STEP).astype(np.int64), steps, cubics, mixing / reach, centres
        )

    @property
    def sizes(self) -> Array:
        return np.count_nonzero(self.coefficients, axis=0)

    def average(self, x: Array) -> Array:
        """As `MapModel.average`."""
        curves = self.mixing @ (_mean_values(self.cubics, x, self.centres) - self.centres)
        shifts = np.einsum("c,cv->v", curves.astype(np.float32), self.coefficients)
        return np.add(self.mean, shifts, dtype=np.float32) * np.float32(STEP)


FittedMap: TypeAlias = MapModel | PooledMap


@printable
@dataclass(frozen=True, eq=False)
class Model:
    """Give tissue probabilities at every voxel, as functions of age and other predictors.

    Attributes
    ----------
    predictors : tuple of Predictor
    subjects : int
        How many it was fitted to.
    option : int
        The way in which it was fitted.
    thin_ages : tuple
        Stretches of years in which it rests on few subjects.
    note : str
        Whom it was fitted to, and so whom it does not suit.

    Examples
    --------
    >>> brainnorm.lifespan.read_model().at(70, "F")["gm"]
    """

    predictors: tuple[Predictor, ...]
    subjects: int
    option: int
    thin_ages: tuple[tuple[float, float], ...]
    _grid: Grid
    _maps: Mapping[str, FittedMap]
    note: str = ""

    @property
    def names(self) -> tuple[str, ...]:
        """The fitted classes in SPM's order, then `t1` if there is a T1 template."""
        return tuple(self._maps)

    @property
    def age_range(self) -> tuple[float, float]:
        """The ages of its youngest and its oldest subject."""
        return self.predictors[0].low, self.predictors[0].high

    @property
    def covered_ages(self) -> tuple[float, float]:
        """The ages that it accepts: `age_range`, widened to whole years."""
        return self.predictors[0].covered

    def at(
        self,
        age: float,
        sex: str | None = None,
        *,
        names: Collection[str] | None = None,
        median: bool = True,
        **others: float | str,
    ) -> dict[str, Image]:
        """The priors for one person. A predictor that is not given takes the cohort's own mix.

        Without the `median` filter, this is quick enough for an age slider.
        """
        if unknown := sorted(set(others) - {p.name for p in self.predictors}):
            raise InputError(f"The model has no predictor {listing(unknown)}.")
        person = Subject("person", {"age": age, "sex": sex, **others})
        person.number("age")
        return self._priors(self._encode([person]), median, names)

    def _encode(self, people: Sequence[Subject]) -> Array:
        """Everyone is given the best quality that the model has seen."""
        best = {p.name: p.high for p in self.predictors if p.name == "quality"}
        return encode(self.predictors, [Subject(s.id, {**s.values, **best}) for s in people])

    def _priors(
        self, x: Array, median: bool, names: Collection[str] | None = None
    ) -> dict[str, Image]:
        """Average over the people, clip, filter, and make the six classes sum to 1."""
        wanted = self.names if names is None else [names] if isinstance(names, str) else names
        if unknown := [name for name in wanted if name not in self._maps]:
            raise InputError(f"The model has {listing(self.names, 7)}, and no {listing(unknown)}.")
        maps = {}
        if set(CLASSES) <= set(self._maps) and set(CLASSES) & set(wanted):
            maps = _summing_to_one({name: self._filtered(name, x, median) for name in CLASSES})
        maps |= {name: self._filtered(name, x, median) for name in wanted if name not in maps}
        return {name: self._grid.image(maps[name]) for name in self.names if name in wanted}

    def _filtered(self, name: str, x: Array, median: bool) -> Array:
        values = np.clip(self._maps[name].average(x), 0, None if name == T1 else 1)
        if not median:
            return values
        from scipy import ndimage

        volume = values.reshape(self._grid.shape[::-1])
        return ndimage.median_filter(volume, 3, mode="nearest").ravel()


def _summing_to_one(classes: dict[str, Array]) -> dict[str, Array]:
    """The background takes what the tissues leave, but no more than its own map has there.

    The paper gives it all of the remainder, which puts air inside the brain. Here the tissues share
    the rest in proportion.
    """
    tissues = {name: classes[name] for name in CLASSES[:-1]}
    total = np.sum(list(tissues.values()), axis=0)
    background = np.where(total > 0, np.clip(1 - total, 0, classes["background"]), 1)
    scale = (1 - background) / np.where(total > 0, total, 1)
    return {name: values * scale for name, values in tissues.items()} | {"background": background}


def _mean_values(cubics: Cubics, x: Array, if_missing: Array) -> Array:
    means = np.empty(len(cubics))
    for part in slices(len(cubics), _VALUES_AT_ONCE // x.shape[1]):
        values = cubics[part](x)
        means[part] = np.where(np.isnan(values), if_missing[part, None], values).mean(axis=1)
    return means
