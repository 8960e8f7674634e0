"""Cheap stand-ins for the numerical steps and pictures of `run`, on heads of 10 mm voxels.

Each result depends on everything that the real function is given, so a stale one shows. All that
decides what is computed, kept, corrected and written is the real code.
"""

from dataclasses import replace
from functools import cache
from types import SimpleNamespace

import numpy as np

import shared_analyses
from brainnorm import Affine, Image
from brainnorm.batch.digests import content_digest
from brainnorm.head.structures import Structures
from brainnorm.head.structures.checks import Quality
from brainnorm.head.tissues.quality import GOOD
from brainnorm.normalization.targets import Target
from brainnorm.problems import warn
from brainnorm.reference import load_reference
from brainnorm.reference.structures import GROUPS
from brainnorm.registration import Registration
from brainnorm.report.page import Flicker, Page, Picture
from brainnorm.space.resample import resample
from brainnorm.space.volumes.volume import Volume

GRID = np.array([[10.0, 0, 0, -95], [0, 10, 0, -115], [0, 0, 10, -80], [0, 0, 0, 1]])
RADIUS = np.linalg.norm(np.indices((20, 20, 20)) - 9.5, axis=0)
KINDS = ("sound", "noisy", "T2", "lesioned")
_STRUCTURES = np.array(sorted(GROUPS["Brain"]), np.uint8)


def scan(seed, kind="sound"):
    """Its first voxel says what kind it is."""
    data = np.random.default_rng(seed).integers(90, 110, RADIUS.shape) * (RADIUS < 9)
    data[0, 0, 0] = KINDS.index(kind)
    return Image(data.astype(np.int16), GRID)


def _wobble(*given):
    """Near 1, and another number for any other arguments."""
    return 1 + int(content_digest(given)[:6], 16) / 16**6 / 20


def _image_of(scan):
    return getattr(scan, "native", scan)


def _fit(fixed, moving, settings, *masks_and_start):
    size = _wobble(fixed, _image_of(moving), settings, masks_and_start)
    linear = Affine(np.diag([size, size, size, 1]))
    return Registration(settings, linear, None, 0.9, (), RADIUS.shape, GRID)


def _fit_to_reference(scan, settings, *, stripped, mask, initial, reference, threads, guide=None):
    return _fit(reference and reference.t1, scan, settings, mask, initial, guide)


def _register(fixed, moving, settings, *, threads, **masks_and_start):
    return _fit(fixed, moving, settings, masks_and_start)


def _wall(head):
    def enclosed(depths_mm, image):
        return 7.6 * _wobble(image, head.affine.linear) > RADIUS, 0.0

    return SimpleNamespace(rays=SimpleNamespace(enclosed=enclosed), depths_mm=np.zeros(1))


def _skull(wall):
    measures = ("skull_coverage", "skull_distance_mm", "skull_unevenness_mm")
    sizes = {"v_scaling": 1.0, "cranium_scaling": 1.0} | dict.fromkeys(measures, 1.0)
    return np.zeros((0, 3)), Affine(np.eye(4)), sizes


def _brain(image, scan, cavity, linear, tightness):
    return image.with_data(6.8 * _wobble(image, cavity, linear, tightness) > RADIUS)


def _lesion(image, scan, linear, cranium):
    return image.with_data(RADIUS < 2) if KINDS[int(image.data[0, 0, 0])] == "lesioned" else None


def _grey_and_white(scan, brain, cavity):
    grey = brain * np.float32(_wobble(scan.data, brain, cavity) / 2)
    gain = Volume(np.ones(brain.shape, np.float32), scan.grid)
    return grey, brain - grey, gain, replace(GOOD, contrast_to_noise=20 * _wobble(scan.data))


def _structures(image, warp, stripped):
    if KINDS[int(image.data[0, 0, 0])] == "noisy":
        warn("It is noisy.")
    numbers = _STRUCTURES[np.arange(RADIUS.size).reshape(RADIUS.shape) // 3 % len(_STRUCTURES)]
    size = _wobble(image, warp.linear)
    labels = np.where(6.8 * size > RADIUS, numbers, 7.6 * size > RADIUS).astype(np.uint8)
    return Structures(image.with_data(labels), Quality(0.95, 0.8, 0.3, 1.1, size / 10))


def _match(image, target, target_to_image, weights):
    return 0.8 * _wobble(image, target.anatomy.t1, target_to_image, weights), 100.0, 10.0, 1.0


@cache
def _small_reference(shift_mm=0):
    real, like = load_reference(), Image(RADIUS, GRID + np.eye(4, k=3) * shift_mm, "MNI152")
    names = ("t1", "head_mask", "intracranial_mask", "brain_mask", "labels")
    return replace(real, **{n: resample(getattr(real, n), like, None, "nearest") for n in names})


def _target(name, checkpoints):
    anatomy = _small_reference(5 * (name == "mni6"))
    return Target(name, name, anatomy, anatomy.brain_mask, Affine(np.eye(4)))


def _picture(*given, **_):
    """Of the images among its arguments. It is a few bytes, and no true picture."""
    shown = [own for own in given if isinstance(own, Image) or hasattr(own, "_arrays")]
    shown += [own.probability("gm") for own in given if hasattr(own, "probability")]
    return Picture(content_digest(shown).encode(), "")


def _page(result, subjects=None, *_):
    is_table = hasattr(subjects, "columns")
    return Page("Study", "", (), result.warnings, subjects if is_table else result.subjects)


def _nothing(*_):
    return 0.0


_STAND_INS = {
    "head.analysis._prepared": lambda image: SimpleNamespace(
        native=image, stripped=False, resolution_mm=image.spacing_mm.max()
    ),
    "head.analysis.kind_of": lambda scan, _: "T2" if scan.native.data[0, 0, 0] == 2 else "T1",
    "head.analysis.fit_to_reference": _fit_to_reference,
    "head.analysis.Analysis.wall": property(_wall),
    "head.analysis.Analysis._rough_cranium": None,
    "head.analysis.find_lesion": _lesion,
    "head.analysis.check_against_cranium": _nothing,
    "head.analysis.brain_within": _brain,
    "head.analysis.find_structures": _structures,
    "head.analysis.find_outside": lambda *_: {},
    "head.analysis.check_volumes": _nothing,
    "head.tissues.segmenting._grey_and_white": _grey_and_white,
    "head.tissues.segmenting.check_result": _nothing,
    "head.tissues.segmenting.check_extent": _nothing,
    "cranium.head._scale_by_skull": _skull,
    **dict.fromkeys(
        (f"cranium.checks.{n}" for n in ("field_of_view", "edge", "against_skull", "size")),
        _nothing,
    ),
    "normalization.study.load_target": _target,
    "pipeline.parts.normalize.load_target": _target,
    "normalization.quality.match": _match,
    "registration.register": _register,
    "template.frame.load_reference": _small_reference,
    "template.scans.load_reference": _small_reference,
    **dict.fromkeys(
        (f"report.{n}.picture" for n in ("cranium", "segment", "label", "normalize")), _picture
    ),
    "report.mosaic.flicker": lambda *given: Flicker(_picture(*given), _picture(), ""),
    **dict.fromkeys(
        (
            f"report.{name}.page"
            for name in ("cranium", "segment", "label", "normalize", "agsn", "template", "run")
        ),
        _page,
    ),
    "io.atomic.os.fsync": _nothing,
}


def install(monkeypatch):
    monkeypatch.delenv(shared_analyses.FOLDER, raising=False)
    for name, stand_in in _STAND_INS.items():
        monkeypatch.setattr(f"brainnorm.{name}", stand_in)


def install_for_regions(monkeypatch):
    install(monkeypatch)
    for module in ("atlas", "study"):
        monkeypatch.setattr(
            f"brainnorm.regions.{module}.load_target",
            lambda name, _=None: _target(name, None),
        )
    monkeypatch.setattr("brainnorm.regions.atlas.check_fit", lambda *_: None)
    monkeypatch.setattr("brainnorm.report.regions.page", _page)
    monkeypatch.setattr("brainnorm.report.mosaic.outlined", _picture)
