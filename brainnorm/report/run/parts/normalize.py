"""`normalize` in the report of `run`."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from brainnorm.batch.digests import Digested
from brainnorm.head import Analysis
from brainnorm.head.corrections import LESION
from brainnorm.io.images import read_voxels
from brainnorm.normalization import Result
from brainnorm.normalization.subject import digested
from brainnorm.normalization.targets import Target
from brainnorm.report import lesions, mosaic, normalize
from brainnorm.report.page import Block, Page, Section
from brainnorm.report.run.parts import Part

_Found = tuple[Path, Path | None, Digested[Target]]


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
        files = {subject: result.files(subject) for subject in result.fits["subject"]}
        return {s: (own["image"], own.get(f"moved/{LESION}"), target) for s, own in files.items()}

    def draw(self, head: Analysis, found: _Found) -> list[Block]:
        image, target = read_voxels(found[0]), found[2].value
        outlined = (
            "The target’s outlines on the normalized scan. They should follow the brain’s edge, "
            "the ventricles and the larger folds."
        )
        in_turn = "The target and the scan, in turn. Where they agree, nothing moves."
        views = mosaic.views_through(target.anatomy.brain_mask)
        return [
            lesions.key(normalize.KEY, found[1] is not None and head.lesion is not None),
            replace(normalize.picture_of(head, *found), caption=outlined),
            mosaic.flicker(target.anatomy.t1, image, views, in_turn, ("Target", "Normalized scan")),
        ]


PART = _Normalize()
