"""Lesions for tests and benchmarks. They share no code with those that trained the network.

Cavities and infarcts follow the head's own parcels, and tumours are star-shaped. Each function
takes a scan and its labels, and gives the changed scan and the lesion's mask.
"""

import numpy as np
from scipy import ndimage

from brainnorm.reference.structures import GROUPS, LEFT, RIGHT
from helpers.head_changes import LATERAL_VENTRICLES, WHITE_MATTER

CORTEX = sorted(GROUPS["Cerebral cortex"])


class Canvas:
    """A scan whose brightness is counted from fluid, at 0, over cortex, at 1, to white, at 2."""

    def __init__(self, image, labels, rng):
        self.image, self.labels, self.rng = image, labels.data, rng
        self.data = image.data.astype(np.float32)
        white = np.isin(self.labels, WHITE_MATTER).astype(np.float32)
        total, weight = (self.blurred(part, 14) for part in (self.data * white, white))
        self.field = (total + 1e-6 * total.max()) / (weight + 1e-6)
        even = self.data / self.field
        fluid = np.percentile(even[np.isin(self.labels, LATERAL_VENTRICLES)], 20)
        self.knots = [fluid, np.median(even[np.isin(self.labels, CORTEX)]), 1, 1.8]
        self.side = np.isin(self.labels, list((LEFT, RIGHT)[rng.integers(2)]))
        self.cerebrum = np.isin(self.labels, list(GROUPS["Cerebrum"]))

    def blurred(self, values, sd_mm):
        return ndimage.gaussian_filter(values.astype(np.float32), sd_mm / self.image.spacing_mm)

    def mottle(self, sd_mm):
        noise = self.blurred(self.rng.standard_normal(self.data.shape, np.float32), sd_mm)
        return noise / noise.std()

    def offsets_mm(self, mask):
        """From a random voxel of the mask."""
        centre = self.rng.choice(np.argwhere(mask))
        voxels = np.indices(mask.shape, np.float32) - centre[:, None, None, None]
        return (voxels * self.image.spacing_mm[:, None, None, None]).astype(np.float32)

    def with_sulci(self, mask):
        return (self.blurred(mask, 2) > 0.4) & (self.labels > 0)

    def paint(self, share, level):
        drawn = self.field * np.interp(level, range(4), self.knots)
        self.data += share * (drawn * self.rng.normal(1, 0.03, drawn.shape) - self.data)

    def done(self, mask):
        return self.image.with_data(self.data), self.image.with_data(mask)

    def territory(self, count):
        """Neighbouring parcels, and the white matter under them."""
        cortex = self.side & np.isin(self.labels, CORTEX)
        apart_mm = np.linalg.norm(self.offsets_mm(cortex), axis=0)
        parcels = np.unique(self.labels[cortex])
        nearest = parcels[np.argsort(ndimage.mean(apart_mm[cortex], self.labels[cortex], parcels))]
        chosen = np.isin(self.labels, nearest[:count]) & (apart_mm < 45)
        under = self.blurred(chosen, 6) > 0.6 * self.blurred(cortex, 6) + 0.01
        return self.with_sulci(chosen | (under & self.side & self.cerebrum))

    def star(self, radius_mm, push):
        """How far out each voxel is, with 1 at the border. The brain gives way to it."""
        offsets = self.offsets_mm(self.side & self.cerebrum & (self.blurred(self.side, 6) > 0.8))
        apart_mm = np.linalg.norm(offsets, axis=0) + 1e-3
        waves = np.tensordot(self.rng.normal(0, 2.2, (6, 3)).astype("f"), offsets / apart_mm, 1)
        lobes = np.sin(waves + self.rng.uniform(0, 6, (6, 1, 1, 1)).astype("f")).sum(axis=0)
        room = np.clip(2 * self.blurred(self.labels > 0, 6) - 1.1, 0, 1)
        pull = push * room * np.exp(-((apart_mm / (1.7 * radius_mm)) ** 2))
        steps = self.image.spacing_mm[:, None, None, None]
        source = np.indices(self.data.shape) - pull * offsets / steps
        self.data = ndimage.map_coordinates(self.data, source, order=1)
        self.labels = ndimage.map_coordinates(self.labels, source, order=0)
        self.cerebrum = self.with_sulci(np.isin(self.labels, list(GROUPS["Cerebrum"])))
        return apart_mm / (radius_mm * (1 + 0.1 * lobes))


def cavity(image, labels, rng):
    canvas = Canvas(image, labels, rng)
    mask = canvas.territory(rng.integers(3, 8))
    canvas.paint(canvas.blurred(mask, 0.8), rng.uniform(0, 0.25))
    return canvas.done(mask)


def infarct(image, labels, rng):
    canvas = Canvas(image, labels, rng)
    mask = canvas.territory(rng.integers(3, 10))
    level = rng.uniform(0.35, 0.9) + 0.25 * canvas.mottle(2.5)
    canvas.paint(0.9 * canvas.blurred(mask, 1.5), level)
    return canvas.done(mask)


def faint_tumour(image, labels, rng):
    canvas = Canvas(image, labels, rng)
    out = canvas.star(rng.uniform(17, 27), rng.uniform(0.1, 0.35))
    share = np.clip(0.5 + 2.5 * (1 - out), 0, 1) * canvas.cerebrum
    canvas.paint(0.85 * share, rng.uniform(0.65, 1.05) + 0.08 * canvas.mottle(4))
    return canvas.done(share > 0.5)


def bright_tumour(image, labels, rng):
    """With a dead core, and oedema in the white matter round it."""
    canvas = Canvas(image, labels, rng)
    out = canvas.star(rng.uniform(14, 22), rng.uniform(0.25, 0.5))
    wet = np.isin(canvas.labels, WHITE_MATTER) & (out < 1.5 + 0.2 * canvas.mottle(5))
    canvas.paint(canvas.blurred(wet, 1.2), rng.uniform(0.9, 1.3))
    solid = (out < 1) & canvas.cerebrum
    level = np.where(out < rng.uniform(0, 0.8), 0.5, rng.uniform(2.2, 2.9)) + 0.15 * canvas.mottle(
        2
    )
    canvas.paint(canvas.blurred(solid, 1), level)
    return canvas.done(solid | wet)


KINDS = (cavity, infarct, faint_tumour, bright_tumour)


def white_matter_disease(image, labels, rng, share=0.15):
    """No lesion: this share of the lobes' white matter, most of it by the ventricles, is dark."""
    canvas = Canvas(image, labels, rng)
    white = np.isin(labels.data, range(81, 89))
    white &= canvas.blurred(np.isin(labels.data, CORTEX), 2) < 0.2
    apart_mm = ndimage.distance_transform_edt(
        ~np.isin(labels.data, LATERAL_VENTRICLES), image.spacing_mm
    )
    rank = apart_mm + 5 * canvas.mottle(3)
    count = share * np.count_nonzero(np.isin(labels.data, range(81, 89)))
    limit = np.quantile(rank[white], min(count / white.sum(), 1))
    dark = np.clip(0.5 + (limit - rank) / 8, 0, 1) * white
    canvas.paint(canvas.blurred(dark, 0.8), 1.05 + 0.15 * canvas.mottle(2))
    return image.with_data(canvas.data)


def eroded(image, labels, numbers, share):
    """No lesion: CSF replaces this share of the structures, where they are nearest to CSF."""
    canvas, within = Canvas(image, labels, np.random.default_rng(0)), np.isin(labels.data, numbers)
    nearness = canvas.blurred(np.isin(labels.data, (1, 46, 49, 50, *LATERAL_VENTRICLES)), 2)
    canvas.paint(within & (nearness > np.quantile(nearness[within], 1 - share)), 0)
    return image.with_data(canvas.data)
