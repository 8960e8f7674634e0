"""`normalize` in the report of `run`."""

from collections.abc import Mapping
from pathlib import Path

from brainnorm.batch.digests import Digested
from brainnorm.head import Analysis
from brainnorm.io.images import read_voxels
from brainnorm.normalization import Result
from brainnorm.normalization.subject import digested
from brainnorm.normalization.targets import Target
from brainnorm.report import mosaic, normalize
from brainnorm.report.page import Block, Page, Section
from brainnorm.report.run.parts import Part

_Found = tuple[Path, Digested[Target]]


class _Normalize(Part):
    title, holds = "Normalization", "The scans in the target’s space, and their transforms"
    section = "Normalization"

    def methods(self, result: Result) -> str:
        return normalize.methods(result)

    def highlights(self, report: Page) -> list[Section]:
        average = (own for own in report.figures if own.name == normalize.MEAN_AND_SD)
        return [Section("The normalized cohort", [picture]) for picture in average]

    def to_draw(self, result: Result) -> Mapping[str, _Found]:
        target = digested(result.target)
        return {s: (result.files(s)["image"], target) for s in result.fits["subject"]}

    def draw(self, head: Analysis, found: _Found) -> list[Block]:
        image, target = read_voxels(found[0]), found[1].value
        outlined = (
            "The target’s outlines on the normalized scan. They should follow the brain’s edge, "
            "the ventricles and the larger folds."
        )
        in_turn = "The target and the scan, in turn. Where they agree, nothing moves."
        views = mosaic.views_through(target.anatomy.brain_mask)
        return [
            normalize.KEY,
            normalize.picture(image, target, outlined),
            mosaic.flicker(target.anatomy.t1, image, views, in_turn, ("Target", "Normalized scan")),
        ]


PART = _Normalize()
