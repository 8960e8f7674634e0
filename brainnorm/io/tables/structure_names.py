"""Which headings name a brain structure's volume, and the unit when they state none."""

import re
import statistics
import unicodedata
from collections import defaultdict
from collections.abc import Mapping, Sequence

from brainnorm.io.tables.words import INTRACRANIAL, MM3_IN, split_unit

_ANATOMY = re.compile(
    r"hippo|amyg|thal|caud|putam|pallid|accumb|striat|ventric|cerebr|cerebell|brain|cortex|cortical"
    r"|callos|gyrus|lobe|hemisphere|frontal|tempor[ao]|pariet|occipit|insula|cingul|cuneus|fusiform"
    r"|entorhinal|central|lingual|calcarine|subicul|vermis|plexus|chiasm|matter|nigra|nucleus"
    r"|intensities|ventral dc|vessel|operc|orbit|rectus|planum|marginal|angular|bankssts"
    r"|triangularis|^cc (mid|anterior|posterior)|\b[lr]?(put|pal)\b"
    r"|\b(vol|volume|vent|pons|gm|wm|csf|gmv|wmv|tbv|wbv|wmh)\b"
)
_OTHER_MEASURE = re.compile(
    r"thick|(?<!accumbens )(?<!subcallosal )area|curv|ratio|fraction|percent|score|index"
    r"|factor|scaling|rating|atrophy|count|holes"
    r"|to e ?tiv|\b(age|id|z|fa|md|suvr|icv|tiv|mm|mm2|cm|cm2|voxels|nvoxels|tau|abeta|pg|ng)\b"
)
_WHOLE_BRAIN = re.compile(r"(total |whole )?brain( seg)?( ?vol(ume)?)?|tbv|wbv")
# These are over 2.5 ml in any brain, and no brain is over 2.5 litres.
_LARGE = re.compile(
    rf"{_WHOLE_BRAIN.pattern}|{INTRACRANIAL.pattern}|.*\b(lobe|hemisphere|cerebrum)\b.*"
    r"|(total |cerebral )?(gm|wm|gmv|wmv|cortex|(gr[ae]y|white) matter)( vol(ume)?)?"
)
_LARGEST_ML, _LARGEST_SMALL_ML = 2500, 200
_UNIT_AT_END = re.compile(r"[\s_\-,]*(\bin |[(\[])?(mm|cm|ml|cc|ccm|[uµμ]l)\^?[3³]?[)\]]?$", re.I)


def folded(name: str) -> str:
    """The same for 'Left-Hippocampus' and 'left hippocampus'."""
    return re.sub(r"[\s_\-]+", " ", unicodedata.normalize("NFKC", name)).strip(" .").casefold()


def is_intracranial(heading: str) -> bool:
    return INTRACRANIAL.fullmatch(split_unit(heading, MM3_IN)[0]) is not None


def is_whole_brain(heading: str) -> bool:
    return _WHOLE_BRAIN.fullmatch(split_unit(heading, MM3_IN)[0]) is not None


def is_volume(heading: str) -> bool:
    """Whether it ends in a unit of volume, or names a part of the brain and no other measure."""
    words, unit = split_unit(heading, MM3_IN)
    if is_intracranial(heading) or "%" in heading or "/" in heading or words.startswith("icv "):
        return False
    return unit is not None or bool(_ANATOMY.search(words) and not _OTHER_MEASURE.search(words))


def without_unit(heading: str) -> str:
    has_unit = split_unit(heading, MM3_IN)[1] is not None
    return (_UNIT_AT_END.sub("", heading) if has_unit else heading) or heading


def likeliest_units(sizes: Mapping[str, Sequence[float]]) -> dict[str, float]:
    """The mm³ in each column's unit. Tables often give totals in ml beside nuclei in mm³."""
    usual = {
        name: statistics.median([size for size in own if size > 0] or [0])
        for name, own in sizes.items()
    }
    large = {name for name in usual if _LARGE.fullmatch(split_unit(name, MM3_IN)[0])}
    units = {name: 1e3 if usual[name] < _LARGEST_ML else 1.0 for name in large}
    # The CSF is either FreeSurfer's 1,000 mm³ or the whole head's 300 ml, so it decides nothing.
    deciding = [usual[name] for name in usual.keys() - large if "csf" not in name.lower()]
    if deciding:
        small = 1e3 if max(deciding) < _LARGEST_SMALL_ML else 1.0
    else:
        small = min(units.values(), default=1.0)
    return {name: units.get(name, small) for name in usual}


def likeliest_unit(rows: Sequence[tuple[str, float]]) -> float:
    """The same for one column, from each row's structure and size."""
    sizes = defaultdict(list)
    for name, size in rows:
        sizes[name].append(size)
    return min(likeliest_units(sizes).values(), default=1.0)
