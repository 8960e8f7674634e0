"""Age and sex, as cohort tables spell them."""

import functools
import re
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence

from brainnorm.io.tables.words import YEARS_IN, words_of
from brainnorm.io.text import parse_number
from brainnorm.problems import listing, warn

_SEXES = dict.fromkeys(("m", "male", "man", "boy"), "M")
_SEXES |= dict.fromkeys(("f", "female", "woman", "girl"), "F")
_ONE_SEX = re.compile(rf"({'|'.join(_SEXES)})s?(?: (?:sex|gender|participant|subject|patient)s?)?")
_OLDEST_YEARS = 130


def ages_years(
    subjects: Sequence[str],
    cells: Sequence[str | None],
    decimal_mark: str | None,
    unit_years: float | None = None,
    place: Callable[[list[int]], str] | None = None,
) -> list[float | None]:
    """`89+` is its bound, `20-25` its midpoint, and anything unreadable is missing.

    `unit_years` is the stated unit of the cells that have none. `place` names rows in their file.
    """

    def see(rows: list[int]) -> str:
        return f" See {place(rows)}." if place else ""

    # No age has a thousands separator, so 38.125 is never in doubt.
    marks = [decimal_mark or ("," if "," in (cell or "") else ".") for cell in cells]
    if unit_years is None and (rows := _too_old_for_years(cells, marks)):
        warn(
            f"Ages such as {cells[rows[0]]} cannot be in years, so no age is used.{see(rows)} "
            "State the unit in the heading, as in `Age (months)`, or with --column age_months=age."
        )
        return [None] * len(cells)
    noted = defaultdict(list)
    ages, read = [], functools.cache(_age)
    for n, (cell, mark) in enumerate(zip(cells, marks, strict=True)):
        age, rule = read(cell, mark, unit_years or 1.0)
        ages.append(age)
        if rule:
            noted[rule].append(n)
    for rule, rows in noted.items():
        who = [f"{subjects[n]} ({cells[n]})" if cells[n] else subjects[n] for n in rows]
        warn(f"{rule}: {listing(who, 20)}.{see(rows)}")
    return ages


def _too_old_for_years(cells: Sequence[str | None], marks: Sequence[str]) -> list[int]:
    """The rows that show the whole column to be in another unit, unlike a slip or a code 999."""
    parsed = functools.cache(parse_number)
    numbers = {n: parsed(c, marks[n]) or 0 for n, c in enumerate(cells) if c}
    rows = [n for n, age in numbers.items() if age > _OLDEST_YEARS and age not in (888, 999, 9999)]
    return rows if len({numbers[n] for n in rows}) > 1 and 10 * len(rows) >= len(numbers) else []


def _age(cell: str | None, decimal_mark: str, unit_years: float) -> tuple[float | None, str | None]:
    if cell is None:
        return None, "Age is missing for"
    text = " ".join(cell.split()).lower()
    if (own := re.fullmatch(r"(.*[\d+]) ?([a-z]+)( old)?", text)) and own[2] in YEARS_IN:
        text, unit_years = own[1], YEARS_IN[own[2]]
    if bound := re.fullmatch(r"(?:>=?|≥)\s*(.+)|(.+?)\s*\+", text):
        parts, rule = [bound[1] or bound[2]], "An open-ended age is taken as its bound"
    elif span := re.fullmatch(r"([\d.,]+)\s*(?:-|–|to)\s*([\d.,]+)", text):
        parts, rule = [span[1], span[2]], "An age range is taken as its midpoint"
    else:
        parts, rule = [text], None
    numbers = [parse_number(part, decimal_mark) for part in parts]
    # Divided, so that 36 months are exactly 3 years.
    years = [number / (1 / unit_years) for number in numbers if number is not None]
    ages = [age for age in years if 0 <= age <= _OLDEST_YEARS]
    if len(ages) < len(parts):
        return None, f"An age that is not 0 to {_OLDEST_YEARS} years is taken as missing"
    return sum(ages) / len(ages), rule


def sexes(cells: Sequence[str | None], codes: Mapping[str, str] | None = None) -> list[str | None]:
    """Words become M and F. Codes such as 1 and 2 stay, unless `codes` explains them."""
    spellings: dict[str, str] = {}
    explained = {}
    for code, meaning in (codes or {}).items():
        if said := _ONE_SEX.fullmatch(words_of(meaning)):
            explained[code.casefold()] = _SEXES[said[1]]

    @functools.cache
    def level(cell: str) -> str:
        if (number := parse_number(cell)) is not None:
            cell = f"{number:g}"
        key = cell.casefold()
        return explained.get(key) or _SEXES.get(key) or spellings.setdefault(key, cell)

    levels = [cell and level(cell) for cell in cells]
    if len(distinct := sorted({found for found in levels if found})) > 2:
        warn(f"The column `sex` has {len(distinct)} levels: {listing(distinct)}. Check its coding.")
    return levels


def sex_codes(heading: str) -> dict[str, str]:
    """What a heading such as 'Sex (1=male, 2=female)' or 'Sex (F=0, M=1)' says."""
    pairs = re.findall(r"\b(\d) ?[=:] ?([a-z]+)|\b([a-z]+) ?= ?(\d)\b", heading.lower())
    return {code or late: word or early for code, word, early, late in pairs}
