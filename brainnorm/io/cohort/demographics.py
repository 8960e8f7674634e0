"""Age and sex, as cohort tables spell them."""

import re
from collections import defaultdict
from collections.abc import Sequence

from brainnorm.io.text import parse_number
from brainnorm.problems import listing, warn

_SEXES = {"m": "M", "male": "M", "man": "M", "f": "F", "female": "F", "woman": "F"}
_OLDEST_YEARS = 130


def ages_years(
    subjects: Sequence[str], cells: Sequence[str | None], decimal_mark: str | None
) -> list[float | None]:
    """`89+` is its bound, `20-25` its midpoint, and anything unreadable is missing."""
    noted = defaultdict(list)
    ages = []
    for subject, cell in zip(subjects, cells, strict=True):
        # No age has a thousands separator, so 38.125 is never in doubt.
        age, rule = _age(cell, decimal_mark or ("," if "," in (cell or "") else "."))
        ages.append(age)
        if rule:
            noted[rule].append(f"{subject} ({cell})" if cell else subject)
    for rule, who in noted.items():
        warn(f"{rule}: {listing(who, 20)}.")
    return ages


def _age(cell: str | None, decimal_mark: str) -> tuple[float | None, str | None]:
    if cell is None:
        return None, "Age is missing for"
    text = re.sub(r" ?(y|yrs?|years?)$", "", " ".join(cell.split()), flags=re.IGNORECASE)
    if bound := re.fullmatch(r"(?:>=?|≥)\s*(.+)|(.+?)\s*\+", text):
        parts, rule = [bound[1] or bound[2]], "An open-ended age is taken as its bound"
    elif span := re.fullmatch(r"([\d.,]+)\s*(?:-|–|to)\s*([\d.,]+)", text):
        parts, rule = [span[1], span[2]], "An age range is taken as its midpoint"
    else:
        parts, rule = [text], None
    numbers = [parse_number(part, decimal_mark) for part in parts]
    ages = [age for age in numbers if age is not None and 0 <= age <= _OLDEST_YEARS]
    if len(ages) < len(parts):
        return None, f"An age that is not 0 to {_OLDEST_YEARS} years is taken as missing"
    return sum(ages) / len(ages), rule


def sexes(cells: Sequence[str | None]) -> list[str | None]:
    """Words become M and F. Codes such as 1 and 2 stay as they are, since studies differ."""

    def level(cell: str) -> str:
        code = parse_number(cell)
        return _SEXES.get(cell.lower(), cell) if code is None else f"{code:g}"

    levels = [cell and level(cell) for cell in cells]
    if len(distinct := sorted({found for found in levels if found})) > 2:
        warn(f"The column `sex` has {len(distinct)} levels: {listing(distinct)}. Check its coding.")
    return levels
