"""Moved copies of a cortex that stand in for patients, so that the truth is known."""

from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from brainnorm import Points, Subject
from brainnorm.csm.anatomy.packing import with_depth
from brainnorm.csm.simulate import crown_sites
from brainnorm.space.transform import affine_of

AC_PC_MIDLINE = np.array([[0.0, 0, 0], [0, -25, 0], [0, 0, 50]])


def pose(n, scale=0.9):
    turn = Rotation.from_rotvec((8 * n, -3 * n, 5), degrees=True).as_matrix()
    return affine_of(scale * turn, np.array([40.0 * n, -10, 100]))


def landmarks(to_patient):
    return Points(("AC", "PC", "midline"), to_patient(AC_PC_MIDLINE))


def posed(cortex, n):
    """Without the cost of measuring its depth again."""
    return with_depth(cortex.moved(pose(n)), 0.9 * cortex.depth_mm)


def copy_of(average, n, **more):
    """A smaller, turned copy, with its true transform and one that errs by 12 mm."""
    sites = crown_sites(average, average.surface.vertices_mm, 12, seed=n)
    values = {
        "surfaces": replace(average.moved(pose(n)), sphere_reg=average.sphere),
        "sites": replace(sites, positions_mm=pose(n)(sites.positions_mm)),
        "landmarks": landmarks(pose(n)),
        "transform_true": pose(n),
        "sites_shifted": replace(sites, positions_mm=np.add(sites.positions_mm, (0, 0, 4 * n + 8))),
        "group": "AB"[n % 2],
    }
    return Subject(f"p{n}", values | more)


def scores_of(result, method):
    return next(row for row in result.scores.methods if row["method"] == method)


def positions(result, method):
    return np.array(
        [[r[axis] for axis in "xyz"] for r in result.sites if r["method"] == method], float
    )
