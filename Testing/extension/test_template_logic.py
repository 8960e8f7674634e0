"""TemplateBuilderLogic on real MRML, with no application."""

import numpy as np
import pytest
import slicer
from scipy.spatial.transform import Rotation

from brainnorm import Image, InputError, Subject, registration, template, write_image
from brainnorm.simulation.heads import simulated_cohort
from brainnorm.space.resample import resample
from brainnorm.space.segmentation import Segmentation
from brainnorm_slicer.nodes.segmentations import add_segmentation, mask_from_node
from brainnorm_slicer.nodes.volumes import add_volume, image_from_node
from helpers import lifespan_cohorts
from slicer_host.scene import Session
from TemplateBuilderLib import work
from TemplateBuilderLib.logic import TemplateBuilderLogic

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def heads():
    return simulated_cohort(3, spacing_mm=4)


@pytest.fixture
def logic(scene):
    return TemplateBuilderLogic(scene)


def likeness(shown, outputs):
    """The correlation, in the brain, of a node as it is seen with the mean."""
    mean, brain = (image_from_node(outputs.volumes[name]) for name in ("mean", "brain_mask"))
    seen = np.nan_to_num(resample(image_from_node(shown), mean).data)
    return np.corrcoef(seen[brain.data > 0], mean.data[brain.data > 0])[0, 1]


def test_a_warped_template_shows_its_subjects_also_after_reopening(session, logic, heads, tmp_path):
    nodes = [add_volume(session.scene, head.id, head.image()) for head in heads]
    outputs = logic.build(nodes, template.Settings("diffeomorphic", rounds=1))
    assert {"mean", "variance", "positional_sd_mm"} <= set(outputs.volumes)
    assert not outputs.transforms["simulated-02"].IsLinear()
    fresh = likeness(logic.show_subject("simulated-02"), outputs)
    assert fresh > 0.9 > likeness(nodes[1], outputs)

    # Applying a subject's transform to it must not make it move twice.
    nodes[1].SetAndObserveTransformNodeID(outputs.transforms["simulated-02"].GetID())
    session.save(tmp_path / "scene.mrb")
    later = Session(tmp_path / "later")
    later.open(tmp_path / "scene.mrb")
    logic = TemplateBuilderLogic(later.scene)
    opened = logic.outputs()
    assert (opened.summary, set(opened.volumes)) == (outputs.summary, set(outputs.volumes))
    assert likeness(logic.show_subject("simulated-02"), opened) == pytest.approx(fresh, abs=1e-3)

    later.scene.RemoveNode(later.scene.GetFirstNodeByName("simulated-01"))
    with pytest.raises(InputError, match="simulated-01 is not in the scene"):
        logic.show_subject("simulated-01")


def test_a_large_cohorts_transforms_are_read_from_its_folder(logic, heads, tmp_path, monkeypatch):
    monkeypatch.setattr(work, "_MOST_LINEAR_NODES", 2)
    for head in heads[:2]:
        write_image(head.image(), tmp_path / "scans" / f"{head.id}.nii.gz")
    (tmp_path / "scans" / "broken.nii.gz").write_text("no image")
    with pytest.raises(InputError, match="Choose an output folder"):
        logic.build(tmp_path / "scans")

    monkeypatch.setattr(work, "_MOST_LINEAR_NODES", 1)
    outputs = logic.build(tmp_path / "scans", output_folder=tmp_path / "out")
    assert not outputs.transforms
    assert "Failed, broken" in outputs.summary
    assert likeness(logic.show_subject("simulated-02"), outputs) > 0.85
    assert not list((tmp_path / "out").glob(".brainnorm/checkpoints/members/*"))
    with pytest.raises(InputError, match="not in the template"):
        logic.show_subject("broken")
    write_image(heads[0].image(), tmp_path / "out" / "mean.nii.gz")
    with pytest.raises(InputError, match="Build again"):
        logic.show_subject("simulated-01")


def test_registration_undoes_the_transform_that_a_volume_is_seen_through(scene, logic, heads):
    fixed, moving = (add_volume(scene, name, heads[0].image()) for name in ("fixed", "moving"))
    pose = np.eye(4)
    pose[:3, :3] = Rotation.from_euler("xz", (8, -12), degrees=True).as_matrix()
    pose[:3, 3] = (9, -6, 4)
    parent = scene.AddNewNodeByClass("vtkMRMLLinearTransformNode")
    parent.SetMatrixTransformToParent(slicer.util.vtkMatrixFromArray(pose))
    moving.SetAndObserveTransformNodeID(parent.GetID())
    outputs = logic.register(fixed, moving, registration.Settings("rigid"))
    left = slicer.util.arrayFromTransformMatrix(outputs.transforms["moving"]) @ pose
    assert left[:3, :3] == pytest.approx(np.eye(3), abs=0.005)
    assert left[:3, 3] == pytest.approx(0, abs=0.4)
    assert moving.GetParentTransformNode() is parent
    with pytest.raises(InputError, match="another volume"):
        logic.register(fixed, fixed)


def test_every_label_or_segment_of_a_mask_has_the_weight_one(scene):
    labels = Image(np.arange(8, dtype=np.uint8).reshape(2, 2, 2), np.eye(4))
    nodes = (
        add_volume(scene, "labels", labels, labels=True),
        add_segmentation(scene, "segments", Segmentation((labels,))),
    )
    for node in nodes:
        assert mask_from_node(node).data.ravel().tolist() == [0, *[1] * 7]


def test_a_model_fitted_to_nodes_gives_the_true_prior(scene, logic, tmp_path):
    subjects = [
        lifespan_cohorts.changed(s, gm=add_volume(scene, s.id, s.image("gm")))
        for s in lifespan_cohorts.subjects()
    ]
    with pytest.raises(InputError, match="Choose an output folder"):
        logic.fit_lifespan(subjects, output_folder="")
    assert "aged 20 to 80" in logic.fit_lifespan(subjects, output_folder=tmp_path / "model").summary
    person = Subject("her", {"age": 70, "sex": "F"})
    generated = logic.generate_priors([person], tmp_path / "model", median=False).volumes["gm"]
    for node in (generated, logic.show_prior(70, "F", model=tmp_path / "model")):
        truth = lifespan_cohorts.true_maps(70, "F")["gm"]
        assert image_from_node(node).data == pytest.approx(truth, abs=0.01)
    with pytest.raises(InputError, match="from 20 to 80"):
        logic.show_prior(5, model=tmp_path / "model")
