"""Rebuild the built-in reference's cortex from its images. reference.py calls this."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from brainnorm.csm.anatomy.from_scan import cortex_from_scan, cortical_names
from brainnorm.csm.anatomy.packing import pack
from brainnorm.head.tissues.brain import classify_brain, cropped
from brainnorm.reference import Reference, load_reference
from brainnorm.reference.cortex import write_cortex
from brainnorm.space.image import Image
from brainnorm.space.transform import chain
from brainnorm.space.volumes.volume import Volume
from brainnorm.surface import flat_map
from brainnorm.surface.parcels import sample_parcels, tidied


def _grey_and_white(reference: Reference) -> tuple[Image, Image]:
    """Within the reference's own masks, which the analysis of a scan would replace."""
    inside = Volume.of(reference.intracranial_mask).data > 0
    scan, part = cropped(Volume.of(reference.t1), inside)
    tissues = np.zeros((3, *scan.data.shape), np.float32)
    tissues[:, inside[part]] = classify_brain(scan, inside[part]).fractions
    tissues *= ndimage.binary_dilation(Volume.of(reference.brain_mask).data[part] > 0)
    return Image(tissues[1], scan.grid.voxel_to_world), Image(tissues[2], scan.grid.voxel_to_world)


def build_cortex() -> None:
    load_reference.cache_clear()
    reference = load_reference()
    tissues = _grey_and_white(reference)
    for side in ("lh", "rh"):
        cortex = cortex_from_scan(*tissues, chain(), reference, side, middle_level=0.5)
        parcels = sample_parcels(cortex, reference.labels, cortical_names(reference, side))
        parcels = tidied(cortex, parcels, 1.5)
        cortex = replace(cortex, parcellation=parcels, sphere=cortex.spherical.vertices_mm)
        write_cortex(side, pack(replace(cortex, flat=flat_map(cortex).mesh)))


if __name__ == "__main__":
    build_cortex()
