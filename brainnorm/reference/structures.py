"""The reference's structures: their names, colours and groups.

The numbers are those of the Neuromorphometrics protocol, with white matter divided as MUSE does.
"""

import colorsys
from collections.abc import Mapping

from brainnorm.io.labels.names import LabelNames
from brainnorm.reference import load_reference

Colour = tuple[int, int, int]

_MIDLINE: dict[int, tuple[str, Colour]] = {
    1: ("CSF around the brain", (70, 90, 140)),
    4: ("Third ventricle", (120, 190, 255)),
    11: ("Fourth ventricle", (70, 210, 230)),
    35: ("Brainstem", (140, 170, 185)),
    46: ("CSF of the deep cisterns", (110, 130, 200)),
    69: ("Optic chiasm", (235, 170, 40)),
    71: ("Vermal lobules I-V", (200, 110, 60)),
    72: ("Vermal lobules VI-VII", (245, 190, 110)),
    73: ("Vermal lobules VIII-X", (170, 130, 40)),
    95: ("Corpus callosum", (255, 205, 205)),
}
# By the numbers on the left and on the right.
_PAIRED: dict[tuple[int, int], tuple[str, Colour]] = {
    (30, 23): ("accumbens", (255, 165, 0)),
    (32, 31): ("amygdala", (90, 255, 255)),
    (37, 36): ("caudate", (255, 130, 40)),
    (39, 38): ("cerebellar cortex", (230, 150, 50)),
    (41, 40): ("cerebellar white matter", (220, 245, 170)),
    (48, 47): ("hippocampus", (255, 235, 30)),
    (50, 49): ("inferior lateral ventricle", (170, 130, 255)),
    (52, 51): ("lateral ventricle", (40, 120, 255)),
    (56, 55): ("pallidum", (255, 255, 255)),
    (58, 57): ("putamen", (235, 40, 170)),
    (60, 59): ("thalamus", (0, 175, 90)),
    (62, 61): ("ventral diencephalon", (185, 70, 70)),
    (75, 76): ("basal forebrain", (130, 200, 60)),
    (82, 81): ("frontal white matter", (245, 230, 220)),
    (84, 83): ("occipital white matter", (232, 222, 245)),
    (86, 85): ("parietal white matter", (222, 242, 222)),
    (88, 87): ("temporal white matter", (218, 232, 245)),
    (90, 89): ("fornix", (255, 170, 200)),
    (92, 91): ("anterior limb of internal capsule", (205, 195, 160)),
    (94, 93): ("posterior limb of internal capsule", (175, 195, 175)),
}
# Each lobe's hue, and its parcels by the number on the right. That on the left is one more.
_LOBES: dict[str, tuple[float, dict[int, str]]] = {
    "frontal": (0.0, {
        104: "anterior orbital gyrus", 112: "central operculum", 118: "frontal operculum",
        120: "frontal pole", 124: "gyrus rectus", 136: "lateral orbital gyrus",
        140: "medial frontal cortex", 142: "middle frontal gyrus", 146: "medial orbital gyrus",
        150: "medial precentral gyrus", 152: "medial superior frontal gyrus",
        162: "pars opercularis", 164: "pars orbitalis", 178: "posterior orbital gyrus",
        182: "precentral gyrus", 186: "subcallosal area", 190: "superior frontal gyrus",
        192: "supplementary motor cortex", 204: "pars triangularis",
    }),
    "parietal": (0.33, {
        106: "angular gyrus", 148: "medial postcentral gyrus", 168: "precuneus",
        174: "parietal operculum", 176: "postcentral gyrus", 194: "supramarginal gyrus",
        198: "superior parietal lobule",
    }),
    "temporal": (0.56, {
        122: "fusiform gyrus", 132: "inferior temporal gyrus", 154: "middle temporal gyrus",
        180: "planum polare", 184: "planum temporale", 200: "superior temporal gyrus",
        202: "temporal pole", 206: "transverse temporal gyrus",
    }),
    "occipital": (0.77, {
        108: "calcarine cortex", 114: "cuneus", 128: "inferior occipital gyrus",
        134: "lingual gyrus", 144: "middle occipital gyrus", 156: "occipital pole",
        160: "occipital fusiform gyrus", 196: "superior occipital gyrus",
    }),
    "limbic": (0.15, {
        100: "anterior cingulate gyrus", 116: "entorhinal area", 138: "middle cingulate gyrus",
        166: "posterior cingulate gyrus", 170: "parahippocampal gyrus",
    }),
    "insular": (0.45, {102: "anterior insula", 172: "posterior insula"}),
}  # fmt: skip


def _shade(hue: float, n: int) -> Colour:
    """The nth of a run of colours near one hue, no two alike."""
    turn, depth = (n * 0.618) % 1 - 0.5, (n * 0.382 + n // 3 * 0.17) % 1
    shade = colorsys.hsv_to_rgb((hue + 0.16 * turn) % 1, 0.9 - 0.25 * (n % 3), 1 - 0.35 * depth)
    red, green, blue = (round(255 * part) for part in shade)
    return red, green, blue


_PAIRS = _PAIRED | {
    (right + 1, right): (name, _shade(hue, n))
    for hue, parcels in _LOBES.values()
    for n, (right, name) in enumerate(parcels.items())
}
_ALL = _MIDLINE | {
    number: (f"{side} {name}", colour)
    for pair, (name, colour) in _PAIRS.items()
    for side, number in zip(("Left", "Right"), pair, strict=True)
}

NAMES: Mapping[int, str] = {number: _ALL[number][0] for number in sorted(_ALL)}
COLOURS: Mapping[int, Colour] = {number: _ALL[number][1] for number in sorted(_ALL)}
"""Red, green and blue, from 0 to 255. A structure has one colour on both sides."""
COLOURS_FILE = "label-colours.ctbl"
"""Holds both for Slicer, in an output folder of `brainnorm label`."""
PAIRS: Mapping[str, tuple[int, int]] = {name: pair for pair, (name, _) in _PAIRS.items()}
"""The left and right labels of each paired structure, by a name such as 'hippocampus'."""
DEEP = (
    "hippocampus", "amygdala", "caudate", "putamen", "pallidum", "thalamus", "lateral ventricle",
)  # fmt: skip
"""The keys of PAIRS that reports show first."""
LEFT, RIGHT = (frozenset(side) for side in zip(*_PAIRS, strict=True))


def both_sides(*names: str) -> frozenset[int]:
    return frozenset(number for name in names for number in PAIRS[name])


def _groups() -> dict[str, frozenset[int]]:
    cortices = {lobe: both_sides(*parcels.values()) for lobe, (_, parcels) in _LOBES.items()}
    lobar = {lobe: both_sides(f"{lobe} white matter") for lobe in list(_LOBES)[:4]}
    cortex = frozenset().union(*cortices.values())
    white = frozenset(range(81, 96))
    ganglia = both_sides("caudate", "putamen", "pallidum", "accumbens")
    nuclei = ganglia | both_sides("thalamus", "hippocampus", "amygdala", "basal forebrain")
    cerebrum = cortex | white | nuclei | both_sides("ventral diencephalon")
    vermis, lateral = {71, 72, 73}, both_sides("lateral ventricle", "inferior lateral ventricle")
    cerebellum = both_sides("cerebellar cortex", "cerebellar white matter") | vermis
    tissue, ventricles = cerebrum | cerebellum | {35}, lateral | {4, 11}
    groups = {
        "Brain": tissue | ventricles,
        "Brain without ventricles": tissue,
        "Cerebrum": cerebrum,
        "Left hemisphere": cerebrum & LEFT,
        "Right hemisphere": cerebrum & RIGHT,
        "Ventricles": ventricles,
        "Vermis": frozenset(vermis),
    }
    sided = {
        "cerebral cortex": cortex,
        "cerebral white matter": white,
        "subcortical grey matter": nuclei,
        "basal ganglia": ganglia,
        "cerebellum": cerebellum,
        **{f"{lobe} lobe": cortices[lobe] | lobar[lobe] for lobe in lobar},
        **{f"{lobe} cortex": labels for lobe, labels in cortices.items()},
    }
    for name, labels in sided.items():
        groups[name.capitalize()] = labels
        groups |= {f"Left {name}": labels & LEFT, f"Right {name}": labels & RIGHT}
    return groups


GROUPS: Mapping[str, frozenset[int]] = _groups()
"""Such as 'Brain', 'Left hemisphere', 'Ventricles' and 'Right temporal lobe'."""


def label_names() -> LabelNames:
    """NAMES, and all that a SPEC may say besides: GROUPS, 'Hippocampus' and 'Hippocampus_L'."""
    pairs = {name.capitalize(): frozenset(pair) for name, pair in PAIRS.items()}
    short = load_reference().names.items()
    return LabelNames(NAMES, {**GROUPS, **pairs, **{name: frozenset([n]) for n, name in short}})
