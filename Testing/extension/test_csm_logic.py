"""CSMEvaluationLogic on real MRML, with no application."""

import numpy as np
import pytest
import slicer

from brainnorm import (
    InputError,
    Points,
    Subject,
    Table,
    csm,
    read_points,
    write_image,
    write_points,
    write_transform,
)
from brainnorm.csm.simulate import simulated_cohort
from brainnorm.reference import load_reference
from brainnorm.space.transform import affine_of
from brainnorm.surface import read_hemisphere
from brainnorm_slicer.nodes.markups import points_from_node
from brainnorm_slicer.nodes.models import add_model
from brainnorm_slicer.nodes.tables import add_table, table_from_node
from CSMEvaluationLib import patients
from CSMEvaluationLib.logic import CSMEvaluationLogic
from CSMEvaluationLib.work import key_of
from helpers.csm_patients import AC_PC_MIDLINE
from slicer_host.scene import Session
from slicer_host.widgets import drag

pytestmark = pytest.mark.slow

AFFINE = csm.Settings(("affine",))


@pytest.fixture(scope="module")
def cohort():
    return simulated_cohort(2)


@pytest.fixture
def logic(scene):
    return CSMEvaluationLogic(scene)


@pytest.fixture
def patient(logic, cohort):
    return logic.add_patient(Subject("one", {"surfaces": cohort[0].values["surfaces"]}))


def outermost(logic, patient, direction):
    """A point far out in this direction has the outermost vertex as its nearest."""
    vertices = logic.cortex(patient).surface.vertices_mm
    return vertices[(vertices @ direction).argmax()]


def positions(patient):
    return points_from_node(patient).positions_mm


def test_placed_and_dragged_sites_snap_and_loaded_ones_stay(logic, patient):
    left, top = outermost(logic, patient, (-1, 0, 0)), outermost(logic, patient, (0, 0, 1))
    loaded = Points(
        ("7", "grid"),
        [left - (3, 0, 0), [np.nan] * 3],
        {"errors": ("2", "0"), "trials": ("3", "3")},
    )
    CSMEvaluationLogic(logic.scene).load_sites(patient, loaded)
    assert logic.add_site(patient, np.add(top, (0, 0, 9))) == "8"
    assert positions(patient)[2] == pytest.approx(top)
    drag(patient, 2, left - (15, 0, 0))
    assert positions(patient)[2] == pytest.approx(left)
    assert positions(patient)[0] == pytest.approx(left - (3, 0, 0))
    sites = logic.sites(patient)
    assert sites["off_surface_mm"] == [pytest.approx(3), None, pytest.approx(0, abs=1e-9)]
    assert sites["language"] == [True, False, None]
    with pytest.raises(InputError, match="already has site 7"):
        logic.load_sites(patient, loaded)


def test_sites_snap_to_the_cortex_as_it_is_seen(scene, logic, patient):
    top = outermost(logic, patient, (0, 0, 1))
    lift = scene.AddNewNodeByClass("vtkMRMLLinearTransformNode")
    patients.model_of(patient).SetAndObserveTransformNodeID(lift.GetID())
    for height in (10, 25):
        matrix = np.eye(4)
        matrix[2, 3] = height
        lift.SetMatrixTransformToParent(slicer.util.vtkMatrixFromArray(matrix))
        logic.add_site(patient, np.add(top, (0, 0, 40)))
        assert positions(patient)[-1] == pytest.approx(np.add(top, (0, 0, height)), abs=1e-3)


def test_flags_and_parcels_stay_with_their_site_and_are_saved(logic, patient, tmp_path):
    for direction in np.eye(3):
        logic.add_site(patient, outermost(logic, patient, direction))
    parcel = logic.parcel_names(patient)[0]
    logic.edit_site(patient, "3", language=True, parcel=parcel)
    patient.RemoveNthControlPoint(0)
    logic.save_sites(patient, tmp_path / "sites.csv")
    saved = read_points(tmp_path / "sites.csv")
    assert saved.names == ("2", "3")
    assert (saved.columns["language"], saved.columns["parcel"]) == (("", "1"), ("", parcel))
    with pytest.raises(InputError, match="no parcel 'nowhere'"):
        logic.edit_site(patient, "3", parcel="nowhere")


def test_a_real_freesurfer_folder_is_passed_on_as_files(scene, logic, data):
    folder = data / "surfaces" / "fsaverage5"
    settings = csm.Settings(atlas=folder)
    patient = logic.add_patient(Subject("average", {"surfaces": folder}), settings)
    wanted = read_hemisphere(folder, "lh").surface.vertices_mm
    assert logic.cortex(patient).surface.vertices_mm == pytest.approx(wanted)
    assert patients.subject_of(patient).values["surfaces"] == folder
    lift = scene.AddNewNodeByClass("vtkMRMLLinearTransformNode")
    lift.SetMatrixTransformToParent(slicer.util.vtkMatrixFromArray(np.diag([1.1, 1, 1, 1])))
    patients.model_of(patient).SetAndObserveTransformNodeID(lift.GetID())
    with pytest.raises(InputError, match="no longer matches its files"):
        logic.evaluate()


def test_a_bare_model_gets_parcels_and_the_warning_that_they_favour_a_method(scene, logic, cohort):
    model = add_model(scene, "pial", cohort[0].values["surfaces"].surface)
    patient = logic.add_patient(Subject("one", {**cohort[0].values, "surfaces": model}))
    truth = cohort[0].values["surfaces"].snap(positions(patient)).parcels
    assert np.mean(np.array(logic.sites(patient)["parcel"]) == truth) > 0.7
    assert patients.subject_of(patient).values["surfaces"].parcellation is None


def test_overrules_score_as_the_study_does_and_last_until_the_site_moves(
    session, logic, cohort, tmp_path
):
    result = csm.normalize(cohort, AFFINE)
    logic.load_sample_data(2)
    outputs = logic.evaluate(settings=AFFINE)
    assert list(table_from_node(outputs.tables["methods"])) == [
        pytest.approx(r) for r in result.scores.methods
    ]
    session.save(tmp_path / "scene.mrb")

    later = Session(tmp_path / "later")
    later.open(tmp_path / "scene.mrb")
    reopened = CSMEvaluationLogic(later.scene)
    correct = [key_of(row) for row in reopened.errors(True) if row["error_type"] == 0]
    moved, still = correct[0], correct[-1]
    reopened.overrule(*moved, 1)
    tables = reopened.overrule(*still, 3).tables
    wanted = result.overruled({moved: 1, still: 3}).scores
    for name in ("methods", "parcels"):
        rows = [pytest.approx(row) for row in getattr(wanted, name)]
        assert list(table_from_node(tables[name])) == rows
    with pytest.raises(InputError, match="error type 4"):
        reopened.overrule(*still, 4)

    patient = reopened.patients()[0]
    drag(patient, int(moved[1]) - 1, outermost(reopened, patient, (-1, 0, 0)) - (5, 0, 0))
    listed = Table.from_rows(("subject", "site", "method", "error_type"), [(*correct[-2], 2)])
    outputs = reopened.evaluate(settings=AFFINE, overrules=add_table(later.scene, "Mine", listed))
    assert "no longer apply" in outputs.summary
    overruled = [r for r in reopened.errors() if r["error_type"] != r["automatic_error_type"]]
    assert [(key_of(row), row["error_type"]) for row in overruled] == [(correct[-2], 2), (still, 3)]


def test_both_hemispheres_and_depth_contacts_reach_the_language_map(logic, data, tmp_path):
    folder, same = data / "surfaces/fsaverage5", tmp_path / "same.tfm"
    settings = csm.Settings(("transform",), atlas=folder, mirror=True)
    write_transform(affine_of(np.eye(3), np.zeros(3)), same)
    write_points(Points(("AC", "PC", "midline"), AC_PC_MIDLINE), marks := tmp_path / "marks.csv")
    write_image(load_reference().labels, labels := tmp_path / "labels.nii.gz")
    table = tmp_path / "all.csv"
    table.write_text("subject,name,x,y,z,language\na,1,-66,-18,3,1\nb,1,66,-18,3,\nb,2,38,-18,66,")
    both = [read_hemisphere(folder, side) for side in ("lh", "rh")]
    values = {"surfaces": both, "transform": same, "landmarks": marks, "labels": labels}
    a, b = (logic.add_patient(Subject(n, {**values, "sites": table}), settings) for n in "ab")
    assert logic.sites(b)["parcel"] == ["superiortemporal", "precentral"]
    logic.add_site(a, (80, -18, 3))
    assert positions(a)[-1] == pytest.approx(logic.cortex(a, "rh").snap([80, -18, 3]).points_mm[0])
    contact = logic.add_site(b, (-20, -20, -10), depth=True)
    logic.edit_site(b, contact, language=True)
    drag(b, 2, (-27, -20, -15))
    assert positions(b)[2] == pytest.approx((-27, -20, -15))

    outputs = logic.evaluate(settings=settings)
    assert "100.0% of depth contacts stay" in outputs.summary
    found = {r["parcel"]: r for r in table_from_node(outputs.tables["language_map"])}
    # The second patient's unticked site was tested too.
    assert [found["superiortemporal"][key] for key in ("patients_tested", "share")] == [2, 0.5]
    assert found["hippocampus"]["patients_with_language"] == 1
    pooled = logic.show_language_map()
    assert [pooled.GetNthControlPointSelected(n) for n in range(5)] == [True] * 2 + [False] * 3
    assert (positions(pooled)[:, 0] < 0).all()
    carrier = logic.parameters.first_node("legend")
    legend = slicer.vtkSlicerColorLogic.GetColorLegendDisplayNode(carrier)
    assert legend.GetVisibility() and carrier.GetDisplayNode().GetScalarRange() == (0, 100)
    logic.show_error("b", "1", "transform")
    assert not legend.GetVisibility()
    with pytest.raises(InputError, match="depth contact"):
        logic.overrule("b", contact, "transform", 3)
    again = logic.overrule("b", "1", "transform", 3).tables["language_map"]
    assert list(table_from_node(again)) == list(found.values())


def test_a_site_that_its_file_left_untested_stays_so(logic, patient, tmp_path):
    logic.load_sites(patient, Points(tuple("abc"), 50 * np.eye(3), {"language": ("1", "0", "")}))
    logic.add_site(patient, (-70, 0, 0))
    logic.save_sites(patient, tmp_path / "sites.csv")
    assert read_points(tmp_path / "sites.csv").columns["language"] == ("1", "0", "", "0")
