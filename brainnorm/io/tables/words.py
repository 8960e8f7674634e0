"""The words in a heading, and the unit that ends them."""

import re
import unicodedata
from collections.abc import Mapping

YEARS_IN = {
    **dict.fromkeys(("y", "yr", "yrs", "year", "years"), 1.0),
    **dict.fromkeys(("m", "mo", "mos", "mon", "mths", "month", "months"), 1 / 12),
    **dict.fromkeys(("w", "wk", "wks", "week", "weeks"), 7 / 365.25),
    **dict.fromkeys(("d", "day", "days"), 1 / 365.25),
}
MM3_IN = {"mm3": 1.0, "ul": 1.0, "ml": 1e3, "cm3": 1e3, "cc": 1e3, "ccm": 1e3}
MM3_IN |= dict.fromkeys(("dm3", "litres", "liters", "litre", "liter"), 1e6)

INTRACRANIAL = re.compile(
    r"(e ?|s ?)?(icv|tiv|ticv)( vol(ume)?)?"
    r"|(estimated ?)?(total ?)?intra ?cranial( ?vol(ume)?)?"
)


def words_of(heading: str) -> str:
    """'LeftHippocampus [mm³]' is 'left hippocampus mm3'."""
    text = unicodedata.normalize("NFKC", heading).replace("^", "").replace("μ", "u")
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", text).lower()
    text = re.sub(r"[(\[]l[)\]]\s*$", " litres", text) if "icv" in text or "tiv" in text else text
    return " ".join(re.findall(r"[^\W_]+", text))


def split_unit(heading: str, units: Mapping[str, float]) -> tuple[str, float | None]:
    """The heading's words without the unit that ends them, and that unit's worth."""
    rest, _, last = (words := words_of(heading)).rpartition(" ")
    return (rest.removesuffix(" in"), units[last]) if rest and last in units else (words, None)
