import numpy as np

import brainnorm
from brainnorm import Image, Points
from brainnorm.reference import load_reference
from brainnorm.report import register
from helpers.label_shapes import rigid
from report.samples.cohorts import heads, ids


def register_page(count, folder):
    fixed, moving = (subject.values["image"] for subject in heads()[:2])
    return register.page(brainnorm.register(fixed, moving), fixed, moving, [])


def landmarks_page(count, folder):
    random = np.random.default_rng(0)
    points_mm = random.normal(0, 40, (count, 3))
    sides = (Points(tuple(ids(count)), points_mm + random.normal(0, 1, (count, 3))) for _ in "fm")
    return register.page(brainnorm.fit_landmarks(*sides), None, None, [])


def acpc_page(count, folder):
    reference, pose = load_reference(), rigid((15, 5, 8), (5, 9, -20))
    moving = Image(reference.t1.data, pose @ reference.t1.voxel_to_world)
    points_mm = brainnorm.Affine(pose)(np.array(reference.ac_pc_midline_mm))
    fit = brainnorm.align_acpc(Points(("AC", "PC", "midline"), points_mm))
    return register.page(fit, None, moving, [])
