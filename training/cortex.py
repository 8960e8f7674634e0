"""Rebuild the built-in reference's cortex from its images. reference.py calls this."""

from dataclasses import replace

import numpy as np

from brainnorm.csm.from_scan import cortex_from_scan, cortical_names
from brainnorm.csm.packing import pack
from brainnorm.reference import load_reference
from brainnorm.reference.cortex import write_cortex
from brainnorm.space.transform import chain
from brainnorm.surface import flat_map
from brainnorm.surface.geometry import smoothed
from brainnorm.surface.parcels import sample_parcels


def build_cortex() -> None:
    load_reference.cache_clear()
    reference = load_reference()
    masks = reference.intracranial_mask, reference.brain_mask
    for side in ("lh", "rh"):
        cortex = cortex_from_scan(reference.t1, *masks, chain(), reference, side, middle_level=0.5)
        parcels = sample_parcels(cortex, reference.labels, cortical_names(reference, side))
        # A vote among neighbours takes the voxels' steps out of the borders.
        votes = smoothed(cortex.surface, np.eye(len(parcels.names))[parcels.labels], 1.5)
        parcels = replace(parcels, labels=votes.argmax(axis=1))
        cortex = replace(cortex, parcellation=parcels, sphere=cortex.spherical.vertices_mm)
        write_cortex(side, pack(replace(cortex, flat=flat_map(cortex).mesh)))


if __name__ == "__main__":
    build_cortex()
