"""Simulated visits of the reference head, and cheap labels for their template."""

import numpy as np
from scipy.spatial.transform import Rotation

from brainnorm import Image
from brainnorm.head import Analysis
from brainnorm.head.structures import Structures
from brainnorm.head.structures.checks import Quality
from brainnorm.reference import load_reference
from brainnorm.registration import Settings
from brainnorm.space.resample import resample
from brainnorm.space.transform import affine_of
from helpers.head_changes import atrophied

_SIZE = 0.9


def visit(seed, loss=0.0, scale=1.0, source=None):
    """In its own pose, shading and noise, with the brain `loss` smaller within a still skull."""
    random, reference = np.random.default_rng(seed), load_reference()
    t1 = source or reference.t1
    data = (source or atrophied(t1, reference.labels, loss)).data
    for ramp in np.ix_(*(np.linspace(-1, 1, size) for size in data.shape)):
        data = data * np.exp(random.normal(0, 0.1) * ramp)
    turn = Rotation.from_rotvec(random.normal(0, 3, 3), degrees=True).as_matrix()
    pose = affine_of(turn / scale / (1 if source else _SIZE), random.normal(0, 2, 3))
    data = resample(t1.with_data(data.astype(np.float32)), t1, pose, "cubic").data
    data = np.abs(data + random.normal(0, 0.005 * data.max(), data.shape))
    return Image((data * random.uniform(3, 9)).astype(np.float32), t1.voxel_to_world)


def with_cheap_labels(monkeypatch):
    """The reference's own, by the affine fit. The visits are aligned and measured as ever."""

    def structures(image, fit, stripped):
        labels = resample(load_reference().labels, image, fit.moving_to_fixed, "labels")
        return Structures(
            labels.with_data(labels.data.astype(np.uint8)), Quality(0.95, 0.8, 0.3, 1)
        )

    monkeypatch.setattr(Analysis, "atlas_warp", Analysis.affine)
    monkeypatch.setattr("brainnorm.head.analysis.find_structures", structures)
    monkeypatch.setattr("brainnorm.change.measuring._TO_MNI", Settings("affine"))
