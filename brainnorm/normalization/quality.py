"""How well a normalized scan matches the target, and when to doubt it."""

from collections.abc import Sequence

import numpy as np

from brainnorm.normalization.targets import Target
from brainnorm.registration import Registration
from brainnorm.registration.quality import roughness
from brainnorm.space.image import Array, Image
from brainnorm.space.resample import resample
from brainnorm.space.robust import robust_sd
from brainnorm.space.transform import Transform
from brainnorm.space.volumes.grid import Grid, blur
from brainnorm.space.volumes.volume import Volume

USUAL_MATCH = {"diffeomorphic": (0.8, 0.92), "smooth": (0.5, 0.65), "affine": (0.3, 0.55)}
"""Of adult T1 scans on the built-in target."""
_LEAST_MATCH = {"diffeomorphic": 0.72, "smooth": 0.35}
_MOST_ROUGHNESS = 0.6
_DETAIL_SD_MM = 6
_FEWEST_TO_COMPARE = 5
_OUTLYING_SDS, _LEAST_GAP = 5, 0.1


def match(
    image: Image, target: Target, target_to_image: Transform, weights: Image | None
) -> tuple[float, float, float, float]:
    """Over the target's brain: the correlation of detail, the scan's mean and SD, the share seen.

    Detail is the image less its blurred self, so neither a bias field nor the outline counts.
    """
    t1, mask = target.coarse
    brain = mask.data > 0
    moved = resample(image, t1, target_to_image, fill=np.nan, threads=1).data
    counted = brain & np.isfinite(moved)
    seen = counted.sum() / brain.sum()
    if weights is not None:
        counted &= resample(weights, t1, target_to_image, fill=1, threads=1).data > 0.5
    if not counted.any():
        return 0.0, 1.0, 0.0, float(seen)
    grid = Grid.of(t1)
    share = blur(counted, grid, _DETAIL_SD_MM)[counted]

    def detail(values: Array) -> Array:
        around = blur(np.where(counted, values, 0), grid, _DETAIL_SD_MM)[counted] / share
        return (values[counted] - around).astype(float)

    ours, theirs = detail(moved), detail(t1.data)
    spread = np.sqrt((ours**2).sum() * (theirs**2).sum())
    correlation = abs((ours * theirs).sum()) / spread if spread else 0.0
    values = moved[counted].astype(float)
    return float(correlation), float(values.mean()), float(values.std()), float(seen)


def roughness_of(fit: Registration, target: Target) -> float:
    """Over the target's brain. NaN for a linear fit."""
    return np.nan if fit.warp is None else float(roughness(fit.warp, Volume.of(target.coarse[1])))


def judge(
    matches: Sequence[float], roughnesses: Sequence[float], kind: str, target: Target
) -> list[tuple[float, list[str]]]:
    """For each subject, a doubt that is above 1 where there is cause to warn, and the warnings."""
    typical = float(np.median(matches))
    least = _LEAST_MATCH.get(kind, 0.0) if target.is_built_in else 0.0
    usual = "{:g} to {:g} is usual".format(*USUAL_MATCH.get(kind, USUAL_MATCH["affine"]))
    if len(matches) >= _FEWEST_TO_COMPARE:
        sd = robust_sd(np.subtract(matches, typical))
        if (outlying := typical - max(_OUTLYING_SDS * sd, _LEAST_GAP)) > least:
            least, usual = outlying, f"this cohort’s median is {typical:.2f}"
    verdicts = []
    for own, rough in zip(matches, np.nan_to_num(roughnesses), strict=True):
        said = []
        if own < least:
            said.append(
                f"It matches the target poorly ({own:.2f}; {usual}). Look at its picture in the "
                "report. If it has a lesion, give a `lesion_mask`; if the scan is spoilt, leave "
                "it out."
            )
        if rough > _MOST_ROUGHNESS:
            said.append(
                f"Its warp is rough ({rough:.2f}; under {_MOST_ROUGHNESS} is usual), as with "
                "very large ventricles or a lesion. Look at its picture before you use its maps."
            )
        verdicts.append((float(max((1 - own) / (1 - least), rough / _MOST_ROUGHNESS)), said))
    return verdicts
