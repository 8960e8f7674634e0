"""Patients with their sites in; scores, and errors to review, out."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from brainnorm import csm
from brainnorm.csm.anatomy.brain import given_hemispheres
from brainnorm.csm.language.language_map import at_vertices, by_parcel, most_accurate, well_tested
from brainnorm.csm.sites.inputs import read_patients
from brainnorm.csm.sites.table import ACPC, DEPTH
from brainnorm.io.cohort import Subject, verdicts
from brainnorm.io.points import write_points
from brainnorm.io.tables import Table
from brainnorm.problems import InputError, collect_warnings, listing
from brainnorm.report.csm import language
from brainnorm.surface import Hemisphere
from brainnorm_slicer.logic import SUBJECTS_ROLE, StudyLogic, problem_lines
from brainnorm_slicer.nodes.cohorts import SceneCohort, is_node, plain_table
from brainnorm_slicer.nodes.markups import points_from_node
from brainnorm_slicer.nodes.names import savable
from brainnorm_slicer.nodes.tables import restore_digits, set_table, table_from_node
from brainnorm_slicer.options import split
from brainnorm_slicer.subjects import identity
from brainnorm_slicer.subjects.identity import as_preview
from brainnorm_slicer.subjects.inputs import Inputs
from brainnorm_slicer.subjects.owners import Owners
from brainnorm_slicer.subjects.placement import size_warning
from brainnorm_slicer.task import Run, Task, folder_path, run_here
from CSMEvaluationLib import patients, review, work
from CSMEvaluationLib.cortex import (
    add_cortex,
    add_legend_of_shares,
    cortex_from_node,
    paint,
    paint_shares,
    side_of,
)
from CSMEvaluationLib.snapping import Snapper

_SCORES = ("methods", "comparisons", "parcels", "sites")
TABLES = (*_SCORES, "language_map", "subjects")
_SHOWN_WITH_ATLAS = ("atlas_model", "marker", "pooled_sites")


@dataclass(frozen=True)
class Outputs:
    """The nodes of one evaluation."""

    tables: Mapping[str, Any]
    """By the name of the command's CSV file, such as 'methods'."""
    atlas: Any
    """A model of the atlas's cortex. In a study of both hemispheres, the left one."""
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
        "atlas_t1": "",
        "overrules": "",
        "study_warnings": [],
        "study_map_method": "",
        "study_mirror": False,
        "shown_table": TABLES[0],
        "review_all": False,
    }

    def __init__(self, scene: Any = None) -> None:
        super().__init__(scene)
        self._snappers: dict[Any, Snapper] = {}

    def add_patient(
        self, subject: Subject, settings: csm.Settings | None = None, **options: Any
    ) -> Any:
        """Add a subject's cortex and any sites, and return the patient.

        Its values are those of `brainnorm.csm.normalize`, or nodes in their place. `options` are as
        in `evaluate`. A lesion that is found in its T1 is added as a segmentation.
        """
        return run_here(self.add_patient_run(subject, settings, **options))

    def patients(self) -> list[Any]:
        """Return those in the scene. From now on, their sites snap to the cortex."""
        found = [node for node in self.scene.GetNodes() if patients.is_patient(node)]
        for gone in set(self._snappers) - set(found):
            self._snappers.pop(gone).stop()
        for node in set(found) - set(self._snappers):
            self._snappers[node] = Snapper(node, lambda: self.parameters["depth_contacts"])
        return found

    def add_site(self, patient: Any, point_mm: Sequence[float], *, depth: bool = False) -> str:
        """Do what a click does: snap a site to the cortex, and return its number.

        A `depth` contact stays where it is put.
        """
        patients.models_of(patient)
        snapper = self._snapper(patient)
        if np.shape(point_mm) != (3,) or not np.isfinite(point_mm).all():
            raise InputError(f"A site needs three coordinates, unlike {point_mm}.")
        n = patient.AddControlPointWorld(list(point_mm))
        if depth:
            with snapper.paused():
                patients.set_depth(patient, n, True)
                patient.SetNthControlPointPositionWorld(n, list(point_mm))
        return patient.GetNthControlPointLabel(n)

    def load_sites(self, patient: Any, source: Any) -> None:
        """Add the sites of a file, `Points` or point list. They are not moved.

        From a table of all patients' sites, only this patient's rows are taken.
        """
        source = points_from_node(source) if is_node(source) else source
        with self._snapper(patient).paused():
            patients.append_sites(patient, source)

    def save_sites(self, patient: Any, path: str | Path) -> None:
        """Write a CSV or TSV file for the command, with the flags and the parcels you chose."""
        if Path(path).suffix.lower() not in (".csv", ".tsv"):
            raise InputError(f"{path} must end in .csv or .tsv, which can hold flags and parcels.")
        # Beside a 0, the command would take a blank for a site that was not tested.
        write_points(patients.sites_of(patient, False in patients.language_flags(patient)), path)

    def edit_site(
        self,
        patient: Any,
        site: str,
        *,
        language: bool | None = None,
        parcel: str | None = None,
        depth: bool | None = None,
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
        if depth is not None:
            patients.set_depth(patient, names.index(str(site)), bool(depth))

    def sites(self, patient: Any) -> Table:
        """Return each site's position, flag, parcel, depth and distance from the cortex."""
        return patients.site_table(patient, self._snapper(patient).cortices)

    def cortex(self, patient: Any, side: str | None = None) -> Hemisphere:
        """Return a hemisphere as it is seen, with its parcels. Of two, by default the left."""
        for cortex in self._snapper(patient).cortices:
            if side in (None, cortex.side):
                return cortex
        raise InputError(
            f"{patient.GetName()} has no cortex '{side}'. Add it with that hemisphere."
        )

    def parcel_names(self, patient: Any) -> list[str]:
        """Return the parcels that a site may be given."""
        found = (cortex.parcellation for cortex in self._snapper(patient).cortices)
        return sorted({name for parcels in found if parcels for name in parcels.names[1:]})

    def set_photograph(self, patient: Any, volume: Any) -> None:
        """Show this picture beside the patient's cortex. None removes it."""
        patient.SetNodeReferenceID(patients.PHOTOGRAPH, volume and volume.GetID())

    def show_patient(self, patient: Any) -> None:
        """Show only this patient's cortex and sites, or for None only the atlas."""
        for other in self.patients():
            for node in (other, *patients.present_models(other)):
                node.SetDisplayVisibility(other is patient)
        for node in self.parameters.nodes("atlas_model") + self.parameters.nodes("marker"):
            node.SetDisplayVisibility(patient is None)
        for node in self.parameters.nodes("pooled_sites") + self.parameters.nodes("legend"):
            node.SetDisplayVisibility(False)
        if patient is not None:
            self.parameters.set_nodes("patient", [patient])

    def evaluate(
        self,
        cohort: SceneCohort | None = None,
        settings: csm.Settings | None = None,
        *,
        output_folder: str | Path | None = None,
        overrules: Any = None,
        **options: Any,
    ) -> Outputs:
        """Run `brainnorm.csm.normalize`.

        Overruled error types are kept for the sites that land where they did before.

        Parameters
        ----------
        cohort : optional
            A list of patients, by default all, or any cohort of files.
        settings : brainnorm.csm.Settings, optional
        output_folder : path, optional
            It receives the command's files and report. A run that was stopped resumes from it.
        overrules : path or table node, optional
            Error types to use, as with `--overrules`.
        **options
            Any field of `Settings`, or of `brainnorm_slicer.options.Options`: `jobs`, `progress`,
            `join`, `use_edits` and others.

        Returns
        -------
        Outputs
            `tables` by the name of the command's file, the `atlas` model and `summary`.
        """
        return run_here(self.evaluate_run(cohort, settings, output_folder, overrules, **options))

    def outputs(self) -> Outputs:
        """Return those of the last evaluation, which may have been opened with the scene."""
        return Outputs(
            self._kept_tables(TABLES),
            self.parameters.first_node("atlas_model"),
            self.parameters["summary"],
        )

    def errors(self, include_correct: bool = False) -> Table:
        """Return the normalized sites that are errors, or were until they were overruled.

        They include the depth contacts that left their structure.
        """
        node = self.parameters.first_node("sites_table")
        return review.errors(table_from_node(node) if node else Table((), []), include_correct)

    def show_error(self, subject: str, site: str, method: str) -> Any:
        """Colour the site's own parcel on the atlas, and return a point at where it landed."""
        row = self._row(self.errors(include_correct=True), subject, site, method)
        if not (models := self.parameters.nodes("atlas_model")) or row["x"] is None:
            raise InputError(f"Site {site} cannot be shown: it, or the atlas, has no position.")
        for model in models:
            is_there = not row["side"] or row["side"] == side_of(model)
            paint(model, cortex_from_node(model), row["own_parcel"] if is_there else "")
        marker = self._preview("marker", "Reviewed site")
        marker.GetDisplayNode().SetOccludedVisibility(True)
        marker.GetDisplayNode().SetOccludedOpacity(0.7)
        marker.RemoveAllControlPoints()
        marker.AddControlPoint([row[axis] for axis in "xyz"], str(site))
        self.show_patient(None)
        return marker

    def show_language_map(self) -> Any:
        """Colour the atlas's parcels by the share of their tested sites that were language sites.

        Returns a point list of all patients' sites, in which the language sites are selected.
        """
        tables, models = self.outputs().tables, self.parameters.nodes("atlas_model")
        if not (models and {"language_map", "sites"} <= set(tables)):
            raise InputError("There is no language map in the scene. Evaluate again.")
        sites = table_from_node(tables["sites"])
        scores = csm.score(sites)
        method = self.parameters["study_map_method"] or most_accurate(scores)
        # Not from the scene's table, which has no rates if an earlier release saved it.
        rates = well_tested(self._language_map(scores))
        for model in models:
            if (cortex := cortex_from_node(model)).parcellation is not None:
                paint_shares(model, cortex, at_vertices(rates, cortex, "shown_rate"))
        review.fill_with_sites(
            pooled := self._preview("pooled_sites", "Pooled sites"), sites, method
        )
        self.show_patient(None)
        for marker in self.parameters.nodes("marker"):
            marker.RemoveAllControlPoints()
        if not self.parameters.nodes("legend"):
            self.parameters.set_nodes("legend", [as_preview(add_legend_of_shares(self.scene))])
        for node in (pooled, *self.parameters.nodes("legend")):
            node.SetDisplayVisibility(True)
        return pooled

    def overrule(self, subject: str, site: str, method: str, error_type: int | None) -> Outputs:
        """Set a site's error type, and score again. None restores the automatic type."""
        tables = self.outputs().tables
        if not {"sites", "subjects"} <= set(tables):
            raise InputError("The tables of an evaluation are not in the scene. Evaluate again.")
        restore_digits(self.scene)
        sites = table_from_node(tables["sites"])
        found = self._row(sites, subject, site, method)
        if found.get("contact") == DEPTH:
            raise InputError(f"Site {site} is a depth contact, and those have no error type.")
        chosen = work.key_of(found)
        rows = [dict(row) for row in sites]
        for row in rows:
            if work.key_of(row) == chosen:
                row["error_type"] = (
                    row["automatic_error_type"] if error_type is None else error_type
                )
        scores = csm.score(Table(sites.columns, rows))
        for name in set(_SCORES) & set(tables):
            set_table(tables[name], getattr(scores, name))
        if "language_map" in tables:
            set_table(tables["language_map"], self._language_map(scores))
        self.parameters["summary"] = "\n".join(
            self._lines(scores, table_from_node(tables["subjects"]))
        )
        if self.parameters["report"]:
            self.parameters["summary"] += "\nEvaluate again to put this in the output folder."
        return self.outputs()

    def load_sample_data(self, count: int = 4) -> list[Any]:
        """Add simulated patients with their scans and sites, and return them."""
        return run_here(self.sample_run(count))

    def sample_run(self, count: int = 4) -> Run:
        def add(subjects: list[Subject]) -> list[Any]:
            found = []
            for subject in subjects:
                renamed = replace(subject, id=self.scene.GenerateUniqueName(subject.id))
                cortex = subject.values["surfaces"]
                found.append(self._add(renamed, [cortex], {cortex.side: cortex}, warnings=()))
            self.show_patient(found[0])
            return found

        return Task(partial(work.simulate, count), "csm"), add

    def add_patient_run(
        self, subject: Subject, settings: csm.Settings | None, **keywords: Any
    ) -> Run:
        settings, options = split(keywords, csm.Settings, settings)
        if not subject.id.strip() or subject.id in map(identity.subject_of, self.patients()):
            raise InputError(f"'{subject.id}' is blank or taken. Give the patient another name.")
        patients.require_storable(subject)
        model = subject.values.get("surfaces")
        inputs = Inputs(self.scene, [_with_cortex(subject, settings)], self.column, options)
        plain = inputs.plain[subject.id]
        given = given_hemispheres(plain)
        if "sites" in plain.values:
            with collect_warnings():  # Only to refuse a bad file before the work.
                patients.check_sites(plain.values["sites"], subject.id)

        def add(found: work.Found, owners: Owners) -> Any:
            if model is not None and is_node(model):
                model.SetDisplayVisibility(False)
            patient = self._add(subject, found.cortices, given, found.warnings, owners)
            self.show_patient(patient)
            return patient

        study = partial(work.find_cortices, settings=settings)
        return self._cohort_run(inputs, study, "csm", None, add, searched=work.without_surfaces)

    def evaluate_run(
        self,
        cohort: SceneCohort | None,
        settings: csm.Settings | None,
        output_folder: Any,
        overrules: Any = None,
        **keywords: Any,
    ) -> Run:
        settings, options = split(keywords, csm.Settings, settings)

        def filled_in(listed: list[Any]) -> list[Any]:
            lists = (item.values.get("sites") for item in listed if isinstance(item, Subject))
            were_tested = any(map(patients.language_flags, filter(patients.is_patient, lists)))
            return [_filled_in(item, settings, were_tested) for item in listed]

        cohort = self.patients() if cohort is None else cohort
        inputs = Inputs(self.scene, cohort, self.column, options, read_patients, amend=filled_in)
        folder = folder_path(output_folder)
        restore_digits(self.scene)
        overruled = [r for r in self.errors(True) if r["error_type"] != r["automatic_error_type"]]

        def add(found: work.Evaluated, owners: Owners) -> Outputs:
            for earlier in (
                node for role in _SHOWN_WITH_ATLAS for node in self.parameters.nodes(role)
            ):
                earlier.SetDisplayVisibility(False)
            with self._results("CSM results") as nodes:
                made = {name: getattr(found.scores, name) for name in _SCORES}
                made |= {"language_map": found.language_map, "subjects": found.subjects}
                tables = self._add_tables("CSM", made)
                names = ("CSM atlas", "CSM atlas, right")
                models = list(map(partial(add_cortex, self.scene), names, found.atlases))
                nodes += [*tables.values(), *models]
            self._keep_tables(TABLES, tables)
            self.parameters.set_nodes("atlas_model", models)
            self.parameters["study_map_method"] = found.settings.map_method or ""
            self.parameters["study_mirror"] = found.settings.mirror
            own = [message for message in found.warnings if message not in found.scores.warnings]
            self.parameters["study_warnings"] = own
            self._conclude(self._lines(found.scores, found.subjects), folder)
            self.show_patient(None)
            for marker in self.parameters.nodes("marker"):
                marker.RemoveAllControlPoints()
            return self.outputs()

        overrules = plain_table(overrules)
        study = partial(work.evaluate, settings=settings, overruled=overruled, overrules=overrules)
        file = {"overrules": Path(overrules)} if isinstance(overrules, str | Path) else {}
        return self._cohort_run(
            inputs, study, "csm", folder, add, keep=work.keep, export_options=file
        )

    def stop_snapping(self) -> None:
        """Stop observing the patients, until another method needs them."""
        while self._snappers:
            self._snappers.popitem()[1].stop()

    def _add(
        self,
        subject: Subject,
        cortices: Sequence[Hemisphere],
        given: Mapping[str, Hemisphere],
        warnings: Sequence[str],
        owners: Owners | None = None,
    ) -> Any:
        with self._folder(f"Patient {subject.id}") as nodes:
            nodes += patients.add(self.scene, subject, cortices, given)
            nodes += owners.lesions().values() if owners else ()
        with collect_warnings() as more:
            if "sites" in subject.values:
                self.load_sites(nodes[0], subject.values["sites"])
        lines = (f"Warning: {text}" for text in (*warnings, *more))
        nodes[0].SetDescription(savable("\n".join(lines)))
        self._choose_subjects([*self.parameters.nodes(SUBJECTS_ROLE), nodes[0]])
        return nodes[0]

    def _preview(self, role: str, name: str) -> Any:
        """A point list that is only for display, and that each call reuses."""
        if (node := self.parameters.first_node(role)) is None:
            node = as_preview(patients.add_point_list(self.scene, name))
            node.SetLocked(True)
            self.parameters.set_nodes(role, [node])
        return node

    def _snapper(self, patient: Any) -> Snapper:
        if patient not in self._snappers and patient not in self.patients():
            raise InputError("That is no patient in the scene. Add one first.")
        return self._snappers[patient]

    def _row(self, table: Table, subject: str, site: str, method: str) -> Mapping[str, Any]:
        for row in table:
            if work.key_of(row) == (subject, str(site), method) and method != ACPC:
                return row
        raise InputError(f"The last evaluation has no site {site} of {subject} for {method}.")

    def _language_map(self, scores: csm.Scores) -> Table:
        method = self.parameters["study_map_method"] or most_accurate(scores)
        return by_parcel(scores.sites, method, self.parameters["study_mirror"])

    def _lines(self, scores: csm.Scores, subjects: Table) -> list[str]:
        used = sum(status != "failed" for status in subjects["status"])
        lines = [f"Scored the sites of {used} of {len(subjects)} patients."]
        lines += review.ranking_lines(scores)
        lines += language.findings(self._language_map(scores))
        warnings = (*self.parameters["study_warnings"], *scores.warnings)
        return [*lines, *problem_lines(subjects, warnings)]


def _filled_in(item: Any, settings: csm.Settings, were_tested: bool) -> Any:
    """A subject whose sites are a patient gets the patient's other columns."""
    if not isinstance(item, Subject):
        return item
    values = dict(item.values)
    if is_node(sites := values.get("sites")) and set(values) <= {"sites", "group", "person"}:
        patients.models_of(sites)
    if not patients.is_patient(sites):
        return _with_cortex(item, settings)
    del values["sites"]
    whole = replace(item, values={**patients.subject_of(sites, were_tested).values, **values})
    return _with_cortex(_with_size_warning(whole, patients.model_of(sites)), settings)


def _with_cortex(subject: Subject, settings: csm.Settings) -> Subject:
    if not is_node(model := subject.values.get("surfaces")):
        return subject
    cortex = cortex_from_node(model, settings.hemisphere, given=True)
    return _with_size_warning(
        replace(subject, values={**subject.values, "surfaces": cortex}), model
    )


def _with_size_warning(subject: Subject, model: Any) -> Subject:
    """A scan under the same transform gets its own."""
    scan = subject.values.get("image")
    is_alike = (
        scan is not None
        and is_node(scan)
        and scan.GetParentTransformNode() is model.GetParentTransformNode()
    )
    if is_alike or not (warning := size_warning(model)):
        return subject
    verdict = verdicts.verdict_of(subject.values) + verdicts.Verdict((), (warning,))
    return replace(subject, values={**subject.values, verdicts.COLUMN: verdict})
