"""What `measure` gives back."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from brainnorm.batch.ledger import Statuses
from brainnorm.change.measuring import Measured
from brainnorm.change.people import Person
from brainnorm.change.settings import Settings
from brainnorm.change.template import Aligned, Template
from brainnorm.change.visit import Visit
from brainnorm.io.cohort import Cohort, Subject
from brainnorm.io.images import read_image
from brainnorm.io.printing import printable
from brainnorm.io.tables import Table
from brainnorm.problems import InputError
from brainnorm.space.image import Image
from brainnorm.space.transform import Affine

SPACES = ("own", "mni")


@dataclass(frozen=True, eq=False)
class Course:
    """All that was found of one person."""

    person: Person
    visits: Sequence[Visit]
    """From first to last."""
    template: Template
    subject: Subject
    """The template's, with any correction of its labels."""
    measured: Measured

    @property
    def is_scaled(self) -> bool:
        return all(own.skull_size for own in self.template.visits.values())


@printable
@dataclass(frozen=True, eq=False)
class Result:
    """Hold each person's change, and the images that show it.

    A person's images share one grid, in an upright space of the mean size of their visits.

    Attributes
    ----------
    changes, volumes, visits, means, comparisons, subjects : Table
        The rows of the CSV files of these names.
    settings : Settings
    cohort : Cohort
    warnings : tuple of str

    Examples
    --------
    >>> brainnorm.change.measure("visits.csv").change_map("01", "mni").to_nibabel()
    """

    changes: Table
    volumes: Table
    visits: Statuses
    means: Table
    comparisons: Table
    subjects: Statuses
    settings: Settings
    cohort: Cohort
    warnings: tuple[str, ...]
    _courses: Mapping[str, Course]
    _groups: Mapping[str, str]
    _makeup: Mapping[str, Mapping[str, str]]

    @property
    def people(self) -> tuple[str, ...]:
        """Those whose change was measured."""
        return tuple(self._courses)

    def template(self, person: str) -> Image:
        """The mean of the person's visits."""
        return read_image(self._course(person).template.files["template"])

    def labels(self, person: str) -> Image:
        """The label map of the person's template."""
        return read_image(self._course(person).measured.files["labels"])

    def change_map(self, person: str, space: str = "own") -> Image:
        """The change of volume round each voxel from the first visit to the last, in percent.

        Loss is negative. `space` is 'own' or 'mni'.
        """
        if space not in SPACES:
            raise InputError(f"There is no map in the space '{space}'. Choose own or mni.")
        return read_image(self._course(person).measured.files[space])

    def aligned(self, subject: str) -> Image:
        """One visit on its person's template, matched in brightness and not warped."""
        return read_image(self._visit(subject).file)

    def transform(self, subject: str) -> Affine:
        """From the points of the person's template to those of this visit."""
        return Affine(self._visit(subject).template_to_visit.copy())

    def _course(self, person: str) -> Course:
        if person not in self._courses:
            raise InputError(f"'{person}' is not among the people whose change was measured.")
        return self._courses[person]

    def _visit(self, subject: str) -> Aligned:
        for course in self._courses.values():
            if subject in course.template.visits:
                return course.template.visits[subject]
        raise InputError(f"'{subject}' is not among the visits that were measured.")

    def _lesions(self) -> dict[str, Path]:
        visits = (visit for course in self._courses.values() for visit in course.visits)
        return {own.id: own.scan.files["lesion"] for own in visits if own.scan.files}
