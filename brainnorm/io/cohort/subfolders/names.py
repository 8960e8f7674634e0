"""What the names of files, folders and DICOM series say that they hold."""

import functools
import re

T1, ANATOMICAL, DOUBTFUL, OTHER = "image", "anatomical", "doubtful", "other"

_T1 = (
    r"(3d)?t1(w|wi|weighted|c|ce|gd|3d|mprage|mpr)?|mp ?rage|memprage|(ir ?)?f?spgr|bravo|tfl3d\d?"
    r"|uni(t1|den)?"
)
# The first that fits decides, so that `t1_brain_mask` is a mask, and `t2_flair` a FLAIR.
_ROLES = {
    "lesion_mask": r"lesions?(mask)?|label l",
    "mask": r"brain ?masks?",
    "gm": r"gm|gr[ae]y matter",
    "wm": r"wm|white matter",
    "csf": r"csf",
    "labels": r"labels?|labelmap|[ad]?segs?|segmentations?|aparc|parcellation|wmparc",
    OTHER: r"\w*masks?|rois?|dwi|dti|diff(usion)?|adc|fa|trace|bold|f ?mri|func|rest|epi|ep2d|sbref"
    r"|swi|t2 ?star\w*|asl|perf(usion)?|pet|tof|mra|angio|fmap|field ?map|b[01] ?map|t[12] ?map"
    r"|phase|ph|inv ?[12]|locali[sz]er|(aa ?)?(head ?)?scout|survey|3 ?pl(ane)?|calibration"
    r"|pve|probseg|warp|field|jacobian|zstat\d*|zmap",
    "flair": r"(3d|t2)?flair|dark ?fluid|tirm",
    "t2": r"(3d)?t2(w|wi|weighted|3d)?",
    T1: _T1,
    # These also stand for Parkinson's disease and for controls.
    DOUBTFUL: r"pdw?|ct",
    ANATOMICAL: r"anat(omy|omical)?|struct(ural)?|high ?res|mpr",
}
_CHANGED = (
    r"brain|bet|(skull ?)?stripped|ss|mni\d*|tal|std|warped|reg|registered|coreg|resampled|resliced"
    r"|n4|bias\w*|restore|crop(ped)?|reformat\w*|nd|smooth(ed)?"
)
_WITH_CONTRAST = r"gd|gado?|gadolinium|ce|km|post|contrast|t1(c|ce|gd)|t1w? c"
_SPM_TISSUE = re.compile(r"(?:(?:m?w|r)?c|m?wp)([123])[A-Za-z].+")
_SPM_PREFIX = re.compile(r"(i?y_|s?m?w?r?[cp][0-6]|s?w?[mr]?)")

_PLACES = (
    r"raw|rawdata|data|dataset|scans?|images?|imaging|mri?|nii|nifti|nrrd|dicoms?|dcm|files"
    r"|resources|series|se|st|study|exam|run|orig(inal)?|converted|bids|subjects|participants"
    r"|people|all|head|native"
)
_PLAIN = "|".join([_PLACES, *(words for role, words in _ROLES.items() if role != DOUBTFUL)])
_GROUPS = re.compile(
    r"(healthy )?(patients?|controls?)|healthy|cases|volunteers|hc|cn|nc|ad|mci|pd|ms"
    r"|young|old(er)?|(fe)?males?|train(ing)?|test(ing)?|val(idation)?"
    r"|(group|site|cent(re|er)|cohort|batch|scanner) ?(\d+|[a-z]| \w+)"
)
_ASIDE = re.compile(
    r"derivatives|sourcedata|code|stimuli|templates?|atlas(es)?|backups?|bak|archive|qc|tmp|temp"
    r"|trash|excluded?|rejected|bad|results?|outputs?|macosx|freesurfer|fsaverage\w*"
)
_VISIT = r"(?:visit|time ?point|tp|wave|session|ses) ?\d+|baseline|follow ?up ?\d*|(?:pre|post) ?op"
_VISIT_FOLDER = re.compile(rf"{_VISIT}|v\d\d?|fu ?\d*|bl|m\d\d|pre|post|(month|year|week) ?\d+")
_DATE = re.compile(r"(?<!\d)((?:19|20)\d\d)[-_.]?(0[1-9]|1[0-2])[-_.]?([0-2]\d|3[01])(?!\d)")


@functools.lru_cache(maxsize=4096)
def words_in(name: str) -> str:
    """'brainMask_T1w' is 'brain mask t1w'."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    return " ".join(re.findall(r"[^\W_]+", spaced.lower()))


@functools.cache
def _word(pattern: str) -> re.Pattern[str]:
    return re.compile(rf"(?<![a-z])(?:{pattern})(?![a-z]|(?<=\d)\d)")


@functools.lru_cache(maxsize=4096)
def role_of(name: str) -> str | None:
    """A column of a cohort, or ANATOMICAL, DOUBTFUL or OTHER; or None if the name does not say."""
    words = words_in(name)
    role = next((role for role, pattern in _ROLES.items() if _word(pattern).search(words)), None)
    # Some scanners call a T1 a 'T1 FLAIR', and `t2_in_t1` is no T1.
    return DOUBTFUL if role == "flair" and words.find("t1") in range(words.find("flair")) else role


def tissue_of(name: str) -> str | None:
    """The column of a map that SPM or CAT12 named, as `c1T1`."""
    found = _SPM_TISSUE.fullmatch(name)
    return ("gm", "wm", "csf")[int(found[1]) - 1] if found else None


def without(person: str, name: str) -> str:
    """So that the id in `PET07_T1` says nothing about the scan."""
    if person.lower() not in name.lower():  # Compiling a pattern for each person is slow.
        return name
    end = r"(?!\d)" if person[-1:].isdigit() else r"(?![^\W_])"
    return re.sub(rf"(?<![^\W_]){re.escape(person)}{end}", " ", name, flags=re.IGNORECASE)


def is_changed(name: str, others: list[str]) -> bool:
    """Whether it was made from another scan, as `T1_brain` and SPM's `wT1` were from `T1`."""
    return _word(_CHANGED).search(words_in(name)) is not None or any(
        name != other and name.endswith(other) and _SPM_PREFIX.fullmatch(name[: -len(other)])
        for other in filter(str.strip, others)
    )


def has_contrast_agent(name: str) -> bool:
    words = re.sub(r"\b(pre|non?|without) ?\w+", "", words_in(name))
    return _word(_WITH_CONTRAST).search(words) is not None


def is_part(name: str) -> bool:
    """Whether it names a series or a kind of file, as `anat`, `scan2` and `003_MPRAGE` do."""
    return role_of(name) not in (None, DOUBTFUL) or is_plain(name)


def is_plain(name: str, digits_too: bool = True) -> bool:
    """Whether it has only such words, and so nothing that could be a person's id."""
    rest, count = _word(_PLAIN).subn("", words_in(name))
    return count > 0 and not rest.strip(" 0123456789" if digits_too else " ")


def is_group(name: str) -> bool:
    return _GROUPS.fullmatch(words_in(name)) is not None


def is_aside(name: str) -> bool:
    """Whether a folder of this name holds something other than the study's own scans."""
    return _ASIDE.fullmatch(words_in(name)) is not None


def visit_of_folder(name: str) -> str | None:
    """The session's label, if the folder is named after a visit or a date."""
    if date := _DATE.match(name):
        return "".join(date.groups())
    words = words_in(name)
    return words.replace(" ", "") if _VISIT_FOLDER.fullmatch(words) else visit_of_file(name)


def visit_of_file(name: str) -> str | None:
    if named := re.search(r"(?:^|[_ ])ses-([^\W_]+)", name):
        return named[1]
    found = _word(_VISIT).search(words_in(name))
    return found[0].replace(" ", "") if found else None
