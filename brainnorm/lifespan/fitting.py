"""Fitting one map by any of the options."""

from dataclasses import dataclass
from functools import cached_property

from brainnorm.batch.runner import Runner
from brainnorm.lifespan import options, pooled, voxels
from brainnorm.lifespan.mars import Search
from brainnorm.lifespan.settings import POOLED, Settings
from brainnorm.lifespan.store import Store
from brainnorm.lifespan.voxels import MapFit, Survey
from brainnorm.space.image import Array


@dataclass(frozen=True, eq=False)
class Fitter:
    """The map `name` of the store's subjects, whose predictors are `x`."""

    store: Store
    name: str
    survey: Survey
    x: Array
    settings: Settings
    runner: Runner

    @cached_property
    def search(self) -> Search:
        """What the paper's four options share."""
        return options.global_search(self.x, self.survey.totals, self.settings)

    def fit(self, option: int | None = None, note: str = "") -> MapFit:
        """By the settings' option, or another. `note` ends the name of the stage."""
        store, name, survey, settings = self.store, self.name, self.survey, self.settings
        option = settings.option if option is None else option
        if option == POOLED:
            return pooled.fit_map(store, name, survey, self.x, settings, self.runner, note)
        search = options.voxel_search(self.search, survey.totals, option)
        threshold = settings.least_mean(option)
        return voxels.fit_map(store, name, survey.mean, threshold, search, self.runner, note)
