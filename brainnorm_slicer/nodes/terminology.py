"""SNOMED CT codes for segments, from the DICOM master list that Slicer ships."""

import re

_LIST = "Segmentation category and type - DICOM master list"
_NO_REGION = "Anatomic codes - DICOM master list~^^~^^"
_STRUCTURE, _TISSUE = "SCT^123037004^Anatomical Structure", "SCT^85756007^Tissue"
_SIDES = {"left": "SCT^7771000^Left", "right": "SCT^24028007^Right"}

CORTEX = "Cerebral cortex"
# By the list's name for each: its code, and our other names for it.
_PAIRED = {
    "Amygdala": (4958002,),
    "Brain ventricle": (35764002, "ventricles"),
    "Caudate nucleus": (11000004, "caudate"),
    CORTEX: (40146001, "cortex"),
    "Cerebral White Matter": (68523003,),
    "Cerebrospinal Fluid": (65216001, "csf"),
    "Entorhinal Cortex": (3937002, "entorhinal area"),
    "Frontal lobe": (83251001,),
    "Globus pallidus": (14738005, "pallidum"),
    "Hippocampus": (5366008,),
    "Insula": (36169008,),
    "Lateral ventricle": (66720007,),
    "Nucleus accumbens": (427667007, "accumbens", "accumbens area"),
    "Occipital lobe": (31065004,),
    "Parietal lobe": (16630005,),
    "Putamen": (89278009,),
    "Temporal lobe": (78277001,),
    "Thalamus": (42695009,),
}
_UNPAIRED = {
    "Brain": (12738006,),
    "Brain stem": (119238007, "brainstem"),
    "Cerebellar white matter": (33060004, "cerebellum white matter"),
    "Cerebellum": (113305005,),
    "Corpus callosum": (88442005,),
    "Diencephalon": (87563008,),
    "Fourth ventricle": (35918002, "4th ventricle"),
    "Gray Matter": (389081007, "grey matter"),
    "Intracranial": (1101003, "intracranial in t2"),
    "Optic chiasm": (244453006,),
    "Third ventricle": (49841001, "3rd ventricle"),
    "White Matter": (389080008,),
}
_TISSUES = {"Bone": (272673000,), "Tissue": (85756007, "soft tissue")}
_TYPES = {
    str(name).casefold(): (_TISSUE if group is _TISSUES else _STRUCTURE, meaning, code)
    for group in (_PAIRED, _UNPAIRED, _TISSUES)
    for meaning, (code, *others) in group.items()
    for name in (meaning, *others)
}


def entry_for(name: str, otherwise: str = "") -> str | None:
    """Slicer's terminology entry for a name such as 'Left putamen', or None if it has none.

    `otherwise` names what an unlisted structure is part of, such as CORTEX.
    """
    words = re.split(r"[\s_-]+", name.strip().casefold())
    side = _SIDES.get(words[0], "")
    bare = " ".join(words[1:] if side else words)
    if (found := _TYPES.get(bare) or _TYPES.get(otherwise.casefold())) is None:
        return None
    category, meaning, code = found
    modifier = side if side and meaning in _PAIRED else "^^"
    return f"{_LIST}~{category}~SCT^{code}^{meaning}~{modifier}~{_NO_REGION}"
