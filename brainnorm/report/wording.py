"""Numbers, counts and phrases that every report writes alike."""

from collections.abc import Sequence

from brainnorm.batch import build
from brainnorm.io.tables import Table
from brainnorm.version import __version__

SOFTWARE = f"BrainNorm {__version__} (build {build.digest()})"
TRANSFORMS = {
    "rigid": "a rigid transform (6 parameters)",
    "similarity": "a similarity transform (7 parameters)",
    "scaled": "a rigid transform with three scales (9 parameters)",
    "affine": "an affine transform (12 parameters)",
    "smooth": "an affine transform and a low-dimensional warp",
    "diffeomorphic": "an affine transform and a diffeomorphic warp",
}
MATCHES = {
    "local": "local correlation",
    "evans": "the correlation of intensity and gradient magnitude at 16, 8 and 4 mm "
    "(Evans et al. 1993)",
}


def number(value: float, style: str) -> str:
    """In a format such as '+.1%', with a true minus sign. What rounds to zero has no sign."""
    shown = format(value, style)
    return shown.replace("-", "−") if shown.strip("+-0.%") else shown.lstrip("+-")


def p_value(p: float) -> str:
    return "< 0.001" if p < 0.001 else f"{p:.3f}"


def counted(count: int, thing: str, things: str = "") -> str:
    """'1 subject' or '1,200 subjects'. `things` is an irregular plural."""
    return f"{count:,} {thing if count == 1 else things or thing + 's'}"


def joined(names: Sequence[str]) -> str:
    """'a, b and c'."""
    return " and ".join(filter(None, (", ".join(names[:-1]), *names[-1:])))


def paragraph(*sentences: object) -> str:
    """Those that apply: write `condition and "A sentence."`."""
    return " ".join(sentence for sentence in sentences if sentence and isinstance(sentence, str))


def left_out(subjects: Table) -> str:
    """For a methods paragraph: how many of the rows of `subjects.csv` failed, if any did."""
    if not (failed := subjects["status"].count("failed")):
        return ""
    verb = "was" if failed == 1 else "were"
    return f"Of the {len(subjects):,} subjects given, {failed:,} {verb} left out as unusable."
