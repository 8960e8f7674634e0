"""Which sites are essential for language."""

from typing import Any

from brainnorm.io.text import is_missing
from brainnorm.problems import InputError

_WORDS = {
    **dict.fromkeys(("1", "1.0", "true", "yes", "y", "x", "language"), True),
    **dict.fromkeys(("0", "0.0", "false", "no", "n"), False),
}
FEWEST_ERRORS = 2


def flag(cell: Any, where: str, column: str = "language") -> bool | None:
    """A cell that says yes or no. None when it is empty."""
    if cell is None or is_missing(str(cell)):
        return None
    if (word := str(cell).strip().lower()) not in _WORDS:
        raise InputError(f"{where}: the {column} flag is '{cell}'. Use 1 or 0, or yes or no.")
    return _WORDS[word]


def is_language_site(errors: float, trials: float) -> bool:
    """Tell whether naming failed in at least two trials out of three, and at least twice.

    Parameters
    ----------
    errors, trials : float

    Returns
    -------
    bool

    Examples
    --------
    >>> brainnorm.csm.is_language_site(2, 3)
    """
    if not (float(errors).is_integer() and float(trials).is_integer() and 0 <= errors <= trials):
        raise InputError(
            f"{errors:g} errors in {trials:g} trials cannot be. Give whole numbers, with no more "
            "errors than trials."
        )
    return errors >= FEWEST_ERRORS and 3 * errors >= 2 * trials
