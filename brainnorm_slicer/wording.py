"""The studies' messages name the command's flags. In Slicer they name the panel's controls."""

import re

_TITLES = {
    "--join": "Covariate table",
    "--column": "Columns",
    "--subjects": "Only",
    "--exclude": "Leave out",
    "--no-lesion-search": "Search for lesions",
    "--output": "Output folder",
    "--names": "Label names",
    "--union": "Unions",
    "--save": "Save scaled",
    "--exact": "Keep every mean exactly",
    "--own-axes": "Scale along the reference's own axes",
    "--isotropic": "Same factor on all three axes",
    "--invert-transforms": "Matrices map template to subject",
    "--validate-against": "Known volumes",
    "--to": "Target",
    "--tissues": "Tissue maps",
    "--smooth": "smoothed by",
    "--bias-correction": "Correct each scan's bias",
    "--no-rf-correction": "Correct the RF field",
    "--rf-angle": "RF angle",
    "--save-members": "Save the normalized scans",
    "--min-span": "Span between knots",
    "--end-span": "Span at the ends",
    "--min-per-bracket": "Fewest in a bracket",
    "--compare-options": "Compare the four options",
    "--compare-transforms": "Compare three transforms",
    "--compare-means": "Compare with plain means",
    "--no-median": "Median filter",
    "--outside": "Other ages",
    "--initial": "Start from",
    "--threads": "Jobs",
    "--fixed": "Fixed image",
    "--moving": "Moving image",
    "--sites": "Table of all sites",
    "--depth-contacts": "Every site is a depth contact",
    "--map-method": "Method for the map",
    "--cut-gyri": "Cut long gyri",
    "--farthest": "Farthest site",
    "--overrules": "Error types",
}
_PHRASES = {
    "give a corrected `lesion_mask`": "correct its segment “Lesion” in Segment Editor",
    "with --no-median": "by unticking “Median filter”",
    "leave out --mirror": "untick “Mirror”",
    "--hemisphere both to `csm normalize`": "“Both” under “Hemisphere”",
    "--hemisphere both": "“Both” under “Hemisphere”",
    "Leave them out with --outside skip, give": "Under “Other ages”, leave them out or give",
    " with --outside clamp": "",
    "add --atlas ": "choose as “Atlas folder” ",
    "add --zeros missing": "choose “Always missing” under “Zeros”",
    "add --zeros values": "choose “Always values”",
    "Add --option 2": "Choose 2 under “Option”",
    "its own `years`, `date` or `age`": "its own value under “Date or years”",
}
_TURNING_OFF = re.compile(r"\b(use|add|give)(?= --no-)", re.IGNORECASE)
_TAKE_VALUES = "column|covariates|reference|already-aligned|follows|with|images"
_NO_VALUES = "takes|or|and|to|if|instead"
# What stands in backticks is another program's command, or a column.
_FLAG = re.compile(
    rf"`[^`]*`|(?<![^\s(])(?:(--(?:{_TAKE_VALUES})) (?!(?:{_NO_VALUES})\b)(\S*[^\s.,)])"
    r"|(--[a-z]+(?:-[a-z]+)*))"
)


def title_of(flag: str) -> str:
    """The words on the control that does what this flag does."""
    return (
        _TITLES.get(flag)
        or flag.removeprefix("--").removeprefix("no-").replace("-", " ").capitalize()
    )


def for_the_panel(message: str) -> str:
    def control(found: re.Match[str]) -> str:
        if found[1]:
            return f"{found[2]} under “{title_of(found[1])}”"
        return f"“{title_of(found[3])}”" if found[3] else found[0]

    for phrase, instead in _PHRASES.items():
        message = message.replace(phrase, instead)
    return _FLAG.sub(
        control,
        _TURNING_OFF.sub(lambda found: "untick" if found[0].islower() else "Untick", message),
    )
