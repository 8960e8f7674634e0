"""Whether a subject's scan is searched for a lesion. The cohort says so, in one column."""

from dataclasses import replace

from brainnorm.io.cohort.subjects import Cohort, Subject
from brainnorm.problems import InputError

FIND_LESIONS = "find_lesions"
_ANSWERS = {"": True, "1": True, "yes": True, "true": True, "0": False, "no": False, "false": False}


def is_searched(subject: Subject) -> bool:
    given = subject.values.get(FIND_LESIONS, "")
    if (answer := _ANSWERS.get(str(given).strip().lower().removesuffix(".0"))) is None:
        raise InputError(f"Its `{FIND_LESIONS}` is '{given}'. Write yes or no, or leave it empty.")
    return answer


def without_search(cohort: Cohort) -> Cohort:
    subjects = (replace(s, values={**s.values, FIND_LESIONS: "no"}) for s in cohort)
    return replace(cohort, subjects=tuple(subjects))
