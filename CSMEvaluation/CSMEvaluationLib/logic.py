"""Patients with their sites in; scores, and errors to review, out."""

import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from brainnorm import csm
from brainnorm.csm.site_table import ACPC
from brainnorm.io.cohort import Subject
from brainnorm.io.points import write_points
from brainnorm.io.tables import Table
from brainnorm.problems import InputError, collect_warnings, listing
from brainnorm.surface import Hemisphere
from brainnorm_slicer.logic import SUBJECTS_ROLE, StudyLogic, problem_lines
from brainnorm_slicer.nodes.cohorts import (
    SceneCohort,
    as_subjects,
    is_node,
    read_nodes,
    without_nodes,
)
from brainnorm_slicer.nodes.markups import points_from_node
from brainnorm_slicer.nodes.tables import restore_digits, set_table, table_from_node
from brainnorm_slicer.results import as_preview
from brainnorm_slicer.task import Run, Task, folder_path, run_here
from CSMEvaluationLib import patients, work
from CSMEvaluationLib.cortex import add_cortex, cortex_from_node, paint
from CSMEvaluationLib.snapping import Snapper

_SCORES = ("methods", "comparisons", "parcels", "sites")
TABLES = (*_SCORES, "subjects")
_REVIEW_COLUMNS = (
    *("subject", "site", "method", "own_parcel", "parcel"),
    *("error_type", "automatic_error_type", "x", "y", "z"),
)


@dataclass(frozen=True)
class Outputs:
    """The nodes of one evaluation."""

    tables: Mapping[str, Any]
    """By the name of the command's CSV file, such as 'methods'."""
    atlas: Any
    """A model of the atlas's cortex."""
    summary: str
    """The ranking, then failed subjects and warnings, a line each."""


class CSMEvaluationLogic(StudyLogic):
    """A patient is the point list of their sites."""

    name = "CSMEvaluation"
    column = "sites"
    defaults: Mapping[str, Any] = {
        **StudyLogic.defaults,
        **{name: "" if v is None else v for name, v in asdict(csm.Settings()).items()},
        "new_name": "",
        "new_surfaces": "",
        "new_sites_file": "",
        "study_warnings": [],
        "shown_table": TABLES[0],
        "review_all": False,
    }

    def __init__(self, scene: Any = None) -> None:
        super().__init__(scene)
        self._snappers: dict[Any, Snapper] = {}

    def add_patient(self, subject: Subject, settings: csm.Settings | None = None) -> Any:
        """Add a subject's cortex and any sites, and return the patient.

        Its values are those of `brainnorm.csm.normalize`, or nodes in their place.
        """
        return run_here(self.add_patient_run(subject, settings))

    def patients(self) -> list[Any]:
        """Those in the scene. From now on, their placed and dragged sites snap to the cortex."""
        found = [node for node in self.scene.GetNodes() if patients.is_patient(node)]
        for gone in set(self._snappers) - set(found):
            self._snappers.pop(gone).stop()
        self._snappers |= {node: Snapper(node) for node in found if node not in self._snappers}
        return found

    def add_site(self, patient: Any, point_mm: Sequence[float]) -> str:
        """Do what a click does: snap a site to the cortex, and return its number."""
        patients.model_of(patient)
        self._snapper(patient)
        if np.shape(point_mm) != (3,) or not np.isfinite(point_mm).all():
            raise InputError(f"A site needs three coordinates, unlike {point_mm}.")
        return patient.GetNthControlPointLabel(patient.AddControlPointWorld(list(point_mm)))

    def load_sites(self, patient: Any, source: Any) -> None:
        """Add the sites of a file, `Points` or point list. They are not moved."""
        source = points_from_node(source) if is_node(source) else source
        with self._snapper(patient).paused():
            patients.append_sites(patient, source, patients.space_of_files(patient))

    def save_sites(self, patient: Any, path: str | Path) -> None:
        """Write a CSV or TSV file for the command, with the flags and the parcels you chose."""
        if Path(path).suffix.lower() not in (".csv", ".tsv"):
            raise InputError(f"{path} must end in .csv or .tsv, which can hold flags and parcels.")
        write_points(patients.sites_of(patient), path)

    def edit_site(
        self, patient: Any, site: str, *, language: bool | None = None, parcel: str | None = None
    ) -> None:
        """Change what is given. A `parcel` of '' goes back to the one that the site lies in."""
        names = points_from_node(patient).names
        if names.count(str(site)) != 1:
            raise InputError(f"{patient.GetName()} must have one site named '{site}'.")
        if parcel and parcel not in (known := self.parcel_names(patient)):
            raise InputError(f"There is no parcel '{parcel}'. Choose from {listing(known)}.")
        if language is not None:
            patients.set_language(patient, names.index(str(site)), bool(language))
        if parcel is not None:
            patients.set_parcel(patient, names.index(str(site)), parcel)

    def sites(self, patient: Any) -> Table:
        """Each site on the cortex, with its flag, parcel, depth and distance from the surface."""
        return patients.site_table(patient, self.cortex(patient))

    def cortex(self, patient: Any) -> Hemisphere:
        """As it is seen, with its parcels."""
        return self._snapper(patient).cortex

    def parcel_names(self, patient: Any) -> list[str]:
        parcels = self.cortex(patient).parcellation
        return sorted(parcels.names[1:]) if parcels else []

    def set_photograph(self, patient: Any, volume: Any) -> None:
        patient.SetNodeReferenceID(patients.PHOTOGRAPH, volume and volume.GetID())

    def show_patient(self, patient: Any) -> None:
        """Show only this patient's cortex and sites, or for None only the atlas."""
        for other in self.patients():
            for node in filter(None, (other, other.GetNodeReference(patients.CORTEX))):
                node.SetDisplayVisibility(other is patient)
        for node in self.parameters.nodes("atlas_model") + self.parameters.nodes("marker"):
            node.SetDisplayVisibility(patient is None)
        if patient is not None:
            self.parameters.set_nodes("patient", [patient])

    def evaluate(
        self,
        cohort: SceneCohort | None = None,
        settings: csm.Settings | None = None,
        *,
        output_folder: str | Path | None = None,
    ) -> Outputs:
        """Run `brainnorm.csm.normalize` on patients, by default all, or on any cohort of files.

        Overruled error types are kept for the sites that land where they did before.
        """
        return run_here(self.evaluate_run(cohort, settings, output_folder))

    def outputs(self) -> Outputs:
        """Those of the last evaluation, which may have been opened with the scene."""
        return Outputs(
            self._kept_tables(TABLES),
            self.parameters.first_node("atlas_model"),
            self.parameters["summary"],
        )

    def errors(self, include_correct: bool = False) -> Table:
        """The normalized sites that are errors, or were until they were overruled."""
        node = self.parameters.first_node("sites_table")
        rows = list(table_from_node(node)) if node else []
        own = {work.key_of(row)[:2]: row["parcel"] or "" for row in rows if row["method"] == ACPC}
        listed = [
            {**row, "own_parcel": own[work.key_of(row)[:2]]}
            for row in rows
            if row["method"] != ACPC
            if include_correct or row["error_type"] or row["automatic_error_type"]
        ]
        return Table.from_rows(_REVIEW_COLUMNS, ([r[c] for c in _REVIEW_COLUMNS] for r in listed))

    def show_error(self, subject: str, site: str, method: str) -> Any:
        """Colour the site's own parcel on the atlas, and return a point at where it landed."""
        row = self._row(self.errors(include_correct=True), subject, site, method)
        if (atlas := self.outputs().atlas) is None or row["x"] is None:
            raise InputError(f"Site {site} cannot be shown: it, or the atlas, has no position.")
        paint(atlas, cortex_from_node(atlas), row["own_parcel"])
        if (marker := self.parameters.first_node("marker")) is None:
            marker = as_preview(patients.add_point_list(self.scene, "Reviewed site"))
            marker.SetLocked(True)
            marker.GetDisplayNode().SetOccludedVisibility(True)
            marker.GetDisplayNode().SetOccludedOpacity(0.7)
            self.parameters.set_nodes("marker", [marker])
        marker.RemoveAllControlPoints()
        marker.AddControlPoint([row[axis] for axis in "xyz"], str(site))
        self.show_patient(None)
        return marker

    def overrule(self, subject: str, site: str, method: str, error_type: int | None) -> Outputs:
        """Set a site's error type, and score again. None restores the automatic type."""
        tables = self.outputs().tables
        if not {"sites", "subjects"} <= set(tables):
            raise InputError("The tables of an evaluation are not in the scene. Evaluate again.")
        restore_digits(self.scene)
        sites = table_from_node(tables["sites"])
        chosen = work.key_of(self._row(sites, subject, site, method))
        rows = [dict(row) for row in sites]
        for row in rows:
            if work.key_of(row) == chosen:
                row["error_type"] = (
                    row["automatic_error_type"] if error_type is None else error_type
                )
        scores = csm.score(Table(sites.columns, rows))
        for name in set(_SCORES) & set(tables):
            set_table(tables[name], getattr(scores, name))
        self.parameters["summary"] = "\n".join(
            self._lines(scores, table_from_node(tables["subjects"]))
        )
        if self.parameters["report"]:
            self.parameters["summary"] += "\nEvaluate again to put this in the output folder."
        return self.outputs()

    def load_sample_data(self, count: int = 4) -> list[Any]:
        """Add simulated patients with their scans and sites."""
        return run_here(self.sample_run(count))

    def sample_run(self, count: int = 4) -> Run:
        def add(subjects: list[Subject]) -> list[Any]:
            found = []
            for subject in subjects:
                renamed = replace(subject, id=self.scene.GenerateUniqueName(subject.id))
                cortex = subject.values["surfaces"]
                found.append(self._add(renamed, cortex, given=cortex, warnings=[]))
            self.show_patient(found[0])
            return found

        return Task(partial(work.simulate, count), "csm"), add

    def add_patient_run(self, subject: Subject, settings: csm.Settings | None) -> Run:
        settings, values = settings or csm.Settings(), dict(subject.values)
        if not subject.id.strip() or subject.id in (node.GetName() for node in self.patients()):
            raise InputError(f"'{subject.id}' is blank or taken. Give the patient another name.")
        patients.require_storable(subject)
        if is_node(model := values.get("surfaces")):
            values["surfaces"] = cortex_from_node(model, settings.hemisphere, given=True)
        given = values["surfaces"] if isinstance(values.get("surfaces"), Hemisphere) else None
        plain = read_nodes(Subject(subject.id, values))
        if "sites" in values:
            with collect_warnings():  # Only to refuse a bad file before the work.
                patients.check_sites(plain.values["sites"])

        def add(found: tuple[Hemisphere, list[str]]) -> Any:
            if model is not None and is_node(model):
                model.SetDisplayVisibility(False)
            self.show_patient(patient := self._add(subject, found[0], given, found[1]))
            return patient

        study = partial(work.find_cortex, plain, settings)
        return Task(study, "csm", checkpoints=Path(self._scratch.name)), add

    def evaluate_run(
        self, cohort: SceneCohort | None, settings: csm.Settings | None, output_folder: Any
    ) -> Run:
        settings = settings or csm.Settings()
        cohort = as_subjects(self.patients() if cohort is None else cohort, self.column)
        if isinstance(cohort, list):
            cohort = [self._filled_in(item, settings) for item in cohort]
        folder = folder_path(output_folder)
        restore_digits(self.scene)
        overruled = [r for r in self.errors(True) if r["error_type"] != r["automatic_error_type"]]

        def add(found: work.Evaluated) -> Outputs:
            for earlier in self.parameters.nodes("atlas_model") + self.parameters.nodes("marker"):
                earlier.SetDisplayVisibility(False)
            with self._results("CSM results") as nodes:
                scores = {name: getattr(found.scores, name) for name in _SCORES}
                tables = self._add_tables("CSM", {**scores, "subjects": found.subjects})
                atlas = add_cortex(self.scene, "CSM atlas", found.atlas)
                nodes += [*tables.values(), atlas]
            self._keep_tables(TABLES, tables)
            self.parameters.set_nodes("atlas_model", [atlas])
            own = [message for message in found.warnings if message not in found.scores.warnings]
            self.parameters["study_warnings"] = own
            self._conclude(self._lines(found.scores, found.subjects), folder)
            self.show_patient(None)
            for marker in self.parameters.nodes("marker"):
                marker.RemoveAllControlPoints()
            return self.outputs()

        study = partial(work.evaluate, without_nodes(cohort), settings, overruled)
        return Task(study, "csm", folder, keep=work.keep, checkpoints=Path(self._scratch.name)), add

    def stop_snapping(self) -> None:
        """Stop observing the patients, until another method needs them."""
        while self._snappers:
            self._snappers.popitem()[1].stop()

    @cached_property
    def _scratch(self) -> tempfile.TemporaryDirectory[str]:
        """Keeps registrations from one run to the next, when there is no output folder."""
        return tempfile.TemporaryDirectory(prefix="BrainNorm-", ignore_cleanup_errors=True)

    def _add(
        self, subject: Subject, cortex: Hemisphere, given: Hemisphere | None, warnings: list[str]
    ) -> Any:
        with self._folder(f"Patient {subject.id}") as nodes:
            nodes += patients.add(self.scene, subject, cortex, given)
        with collect_warnings() as more:
            if "sites" in subject.values:
                self.load_sites(nodes[0], subject.values["sites"])
        nodes[0].SetDescription("\n".join(f"Warning: {text}" for text in (*warnings, *more)))
        self._choose_subjects([*self.parameters.nodes(SUBJECTS_ROLE), nodes[0]])
        return nodes[0]

    def _snapper(self, patient: Any) -> Snapper:
        if patient not in self._snappers and patient not in self.patients():
            raise InputError("That is no patient in the scene. Add one first.")
        return self._snappers[patient]

    def _filled_in(self, item: Any, settings: csm.Settings) -> Any:
        """A subject whose sites are a patient gets the patient's other columns."""
        if not isinstance(item, Subject):
            return item
        values = dict(item.values)
        if is_node(sites := values.get("sites")) and set(values) <= {"sites", "group"}:
            patients.model_of(sites)
        if patients.is_patient(sites):
            del values["sites"]
            values = {**patients.subject_of(sites).values, **values}
        if is_node(values.get("surfaces")):
            values["surfaces"] = cortex_from_node(values["surfaces"], settings.hemisphere, True)
        return replace(item, values=values)

    def _row(self, table: Table, subject: str, site: str, method: str) -> Mapping[str, Any]:
        for row in table:
            if work.key_of(row) == (subject, str(site), method) and method != ACPC:
                return row
        raise InputError(f"The last evaluation has no site {site} of {subject} for {method}.")

    def _lines(self, scores: csm.Scores, subjects: Table) -> list[str]:
        used = sum(status != "failed" for status in subjects["status"])
        lines = [f"Scored the sites of {used} of {len(subjects)} patients."]
        for row in scores.ranking:
            accuracy, reduction = row["accuracy"], row["spread_reduction_3d_mm"]
            found = [f"accuracy {accuracy:.1%}"] if accuracy is not None else []
            found += [f"3D spread reduction {reduction:.1f} mm"] if reduction is not None else []
            lines.append(f"{row['rank']}. {row['method']}: {', '.join(found) or 'see the table'}")
        if len(scores.methods) > 1:
            lines.append("The comparisons table says which differences are significant.")
        warnings = (*self.parameters["study_warnings"], *scores.warnings)
        return [*lines, *problem_lines(subjects, warnings)]
