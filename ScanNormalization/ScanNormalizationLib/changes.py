"""Change between visits: what the scene keeps of a result, and its nodes' contents."""

from collections.abc import Mapping
from dataclasses import dataclass

from brainnorm import change
from brainnorm.change import summary
from brainnorm.change.people import people_in
from brainnorm.io.cohort import Cohort
from brainnorm.problems import collect_warnings
from brainnorm.space.image import Image
from brainnorm.space.transform import Affine

# At 1 mm, a person's maps take some 70 MB, and each visit 10 MB.
MOST_VISITS = 16


@dataclass(frozen=True, eq=False)
class Course:
    """One person's. All but `map_in_mni` are on the grid of their template."""

    template: Image
    labels: Image
    map: Image
    map_in_mni: Image
    visits: Mapping[str, tuple[Image, Affine]]
    """From first to last: each aligned scan, and the map from the template's points to its own."""


def with_two_visits(cohort: Cohort) -> list[str]:
    """The visits that the study analyses."""
    with collect_warnings():  # The study gives them.
        return [visit for person in people_in(cohort) if person.visits[1:] for visit in person.ids]


def courses_of(result: change.Result) -> dict[str, Course]:
    """Of as many people as the scene takes, the most doubtful first."""
    courses: dict[str, Course] = {}
    room = MOST_VISITS
    for person in summary.by_doubt(result):
        visits = [row["subject"] for row in result.visits if row["person"] == person]
        if courses and len(visits) > room:
            break
        room -= len(visits)
        with collect_warnings():  # These are our own files.
            courses[person] = Course(
                result.template(person),
                result.labels(person),
                result.change_map(person),
                result.change_map(person, "mni"),
                {visit: (result.aligned(visit), result.transform(visit)) for visit in visits},
            )
    return courses
