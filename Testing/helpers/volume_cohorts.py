"""Simulated volumes of BrainNorm's own structures, in healthy people until a test changes them."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from brainnorm import Subject, agsn
from brainnorm.io.tables.volumes import Listed
from brainnorm.reference import load_reference
from brainnorm.reference.structures import NAMES

LABELS = list(NAMES)
OUTER_CSF, LEFT_HIPPOCAMPUS, RIGHT_HIPPOCAMPUS = map(LABELS.index, (1, 48, 47))


@cache
def usual_mm3():
    labels = load_reference().labels
    return 0.78 * labels.voxel_volume_mm3 * np.bincount(labels.data.ravel())[LABELS]


@dataclass
class People:
    volumes: np.ndarray
    columns: dict

    @property
    def patients(self):
        return np.array(self.columns["group"]) == "patient"

    def shrink_brains(self, share):
        """The patients' structures all lose this share, and CSF takes its place."""
        heads = self.volumes.sum(axis=1)
        self.volumes[self.patients] *= 1 - share
        self.volumes[:, OUTER_CSF] += heads - self.volumes.sum(axis=1)
        return self

    def subjects(self):
        return [
            Subject(
                f"s{n}",
                {
                    "measurements": tuple(
                        Listed(label, NAMES[label], volume)
                        for label, volume in zip(LABELS, row.tolist(), strict=True)
                        if volume > 0
                    ),
                    **{name: np.asarray(own, object)[n] for name, own in self.columns.items()},
                },
            )
            for n, row in enumerate(self.volumes)
        ]

    def study(self, **settings):
        return agsn.normalize(self.subjects(), agsn.Settings(**settings))


def people(controls=20, patients=20, seed=0, **columns):
    """The controls come first. Heads vary by 8%, and each structure by a further 6%."""
    random, count = np.random.default_rng(seed), controls + patients
    heads = np.exp(random.normal(0, 0.08, (count, 1)))
    volumes = usual_mm3() * heads * random.normal(1, 0.06, (count, len(LABELS)))
    groups = ["control"] * controls + ["patient"] * patients
    return People(volumes, {"group": groups, **columns})


def said(result):
    return " ".join(result.warnings)


def reason(result, subject):
    return next(row["reason"] for row in result.subjects if row["subject"] == subject)


def named(table, name):
    (row,) = (row for row in table if row["name"] == name)
    return row
