"""The volume methods, and patients who have only a T1."""

from dataclasses import replace

import numpy as np
import pytest

from brainnorm import Image, Runner, Subject, csm, read_image, write_image, write_mesh
from brainnorm.csm.atlas import reference_cortex
from brainnorm.csm.parcels.names import readable
from brainnorm.csm.parcels.truth import atlas_spellings
from brainnorm.csm.simulate import crown_sites, simulated_cohort, write_cohort
from brainnorm.reference import load_reference
from brainnorm.space.image import map_points
from brainnorm.space.transform import affine_of
from brainnorm.surface import read_hemisphere
from brainnorm.surface.topology import topology_fault

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("side", ["lh", "rh"])
def test_the_built_in_atlas_is_a_whole_hemisphere_with_its_gyri_in_place(side):
    atlas = csm.load_atlas(csm.Settings(hemisphere=side))
    landmarks = np.array([(66, -20, 4), (38, -22, 68), (56, 20, 14)]) * (
        -1 if side == "lh" else 1,
        1,
        1,
    )
    found = atlas.cortex.snap(landmarks)
    assert found.parcels[:2] == ["SuperiorTemporalGyrus", "PrecentralGyrus"]
    assert "InferiorFrontalGyrus" in found.parcels[2]
    assert found.moved_mm.max() < 5
    assert topology_fault(atlas.cortex.surface) is None
    assert len(atlas.parcel_names) == 49


@pytest.fixture(scope="module")
def subject():
    return simulated_cohort(1)[0]


@pytest.mark.parametrize("stripped", [False, True])
def test_another_subject_serves_as_atlas_through_its_own_scan(subject, tmp_path, stripped):
    """The atlas is the reference, moved. Its talairach.xfm says how."""
    shift = np.array([30.0, -20, 50])
    reference, cortex, moved = load_reference(), reference_cortex("lh"), affine_of(np.eye(3), shift)
    voxels = reference.t1.data * (reference.brain_mask.data if stripped else 1)
    write_image(Image(voxels, moved.matrix @ reference.t1.voxel_to_world), tmp_path / "mri/T1.mgz")
    write_mesh(cortex.surface.moved(moved), tmp_path / "lh.pial.gii")
    write_mesh(cortex.flat, tmp_path / "lh.flat.gii")
    (tmp_path / "mri/transforms").mkdir()
    (tmp_path / "mri/transforms/talairach.xfm").write_text(
        "MNI Transform File\nTransform_Type = Linear;\nLinear_Transform =\n"
        "1 0 0 -30\n0 1 0 20\n0 0 1 -50;\n"
    )
    sites = subject.values["sites"]
    origins = (
        subject.values["surfaces"]
        .snap(sites.positions_mm)
        .positions.interpolate(cortex.surface.vertices_mm)
    )
    given = replace(sites, positions_mm=origins, space="MNI305")
    cohort = [replace(subject, values={**subject.values, "sites_given": given})]
    result = csm.normalize(cohort, csm.Settings(("affine", "given"), atlas=tmp_path))
    assert positions(result, "given") == pytest.approx(origins + shift)
    # The simulated bend leaves about 5 mm that no matrix can remove.
    assert np.linalg.norm(positions(result, "affine") - origins - shift, axis=1).mean() < 7


def positions(result, method):
    return np.array([[r[axis] for axis in "xyz"] for r in result.sites if r["method"] == method])


def test_a_warp_brings_simulated_sites_nearer_to_their_origin_than_a_matrix(subject, tmp_path):
    own = subject.values["surfaces"].snap(subject.values["sites"].positions_mm).positions
    origins = own.interpolate(reference_cortex("lh").surface.vertices_mm)
    table = write_cohort([subject], tmp_path.joinpath)
    result = csm.normalize(table, csm.Settings(("affine", "diffeomorphic")))

    def error_mm(method):
        return np.linalg.norm(positions(result, method) - origins, axis=1).mean()

    voxel_mm = subject.values["image"].spacing_mm[0]
    assert error_mm("diffeomorphic") < min(voxel_mm, error_mm("affine") / 2)
    assert result.subjects["status"] == ["ok"]


def test_sites_in_a_lesion_get_no_healthy_name_and_no_score(subject):
    image, sites = subject.values["image"], subject.values["sites"]
    voxels = np.moveaxis(np.indices(image.shape), 0, -1)
    apart_mm = map_points(image.voxel_to_world, voxels) - sites.positions_mm[0]
    mask = image.with_data(np.linalg.norm(apart_mm, axis=3) < 8)
    patient = replace(subject, values={**subject.values, "lesion_mask": mask})
    result = csm.normalize([patient], csm.Settings(("affine",)))
    before, after = (row for row in result.sites if row["site"] == sites.names[0])
    assert before["parcel"] == "Lesion" and after["error_type"] is None
    assert "touch its lesion" in result.subjects["reason"][0]
    assert sum(kind is not None for kind in result.sites["error_type"]) > len(sites.names) / 2


@pytest.fixture(scope="module")
def halved_head(data, tmp_path_factory):
    """A real T1 at 2 mm, sites on its FreeSurfer cortex, and a runner that keeps what is found."""
    folder, runner = data / "surfaces/sample-ecog", Runner(checkpoints=tmp_path_factory.mktemp("c"))
    pial = read_hemisphere(folder)
    sites = crown_sites(pial, pial.surface.vertices_mm, 30, seed=0)
    t1 = read_image(folder / "mri/T1.mgz")
    halved = t1.data.reshape(128, 2, 128, 2, 128, 2).mean(axis=(1, 3, 5))
    image = Image(halved, t1.voxel_to_world @ affine_of(2 * np.eye(3), np.full(3, 0.5)).matrix)
    return image, sites, runner


def test_a_cortex_from_a_t1_lies_near_freesurfers_and_its_parcels_are_declared(ecog, halved_head):
    image, sites, runner = halved_head
    subject = Subject("ecog", {"image": image, "sites": sites})
    result = csm.normalize([subject], csm.Settings(("diffeomorphic",)), runner=runner)
    assert "diffeomorphic method, so their accuracy favours it" in " ".join(result.warnings)
    assert "model-labelled" in " ".join(result.warnings)
    assert result.scores.methods["made_the_truth"] == [1]
    assert None not in result.sites["flat_x"]

    cortex = csm.patient_cortex(subject, runner=runner)
    snapped = cortex.snap(sites.positions_mm)
    assert np.median(snapped.moved_mm) < 1.5
    assert snapped.parcels == [row["parcel"] for row in result.sites if row["method"] == "acpc"]
    assert cortex.volume_ml == pytest.approx(ecog.volume_ml, rel=0.1)


def test_a_t1_serves_as_atlas_with_a_cortex_and_parcels_of_its_own(halved_head, tmp_path):
    """The atlas is the patient's own scan, moved, so every site must return to its place."""
    (image, sites, runner), shift = halved_head, np.array([12.0, -7, 20])
    moved = affine_of(np.eye(3), shift).matrix @ image.voxel_to_world
    write_image(Image(image.data, moved), tmp_path / "atlas.nii.gz")
    subject = Subject("ecog", {"image": image, "sites": sites})
    settings = csm.Settings(("affine",), atlas=tmp_path / "atlas.nii.gz")
    result = csm.normalize([subject], settings, runner=runner)
    native = np.array([[r[f"native_{axis}"] for axis in "xyz"] for r in result.sites][:30])
    assert positions(result, "affine") == pytest.approx(native + shift, abs=0.3)
    assert len(result.atlas.parcel_names) == 49
    assert result.scores.methods["accuracy"][0] > 0.95


def test_parcels_are_shown_and_may_be_given_by_the_names_that_people_use():
    atlas = csm.load_atlas(csm.Settings(cut_gyri=True))
    shown = [readable(name) for name in atlas.parcel_names]
    assert {"Pars opercularis", "Superior temporal gyrus, middle"} <= set(shown)
    assert atlas_spellings(shown, atlas) == list(atlas.parcel_names)
    given = ["Left medial precentral gyrus", "parsopercularis"]
    assert atlas_spellings(given, atlas) == ["PrecentralGyrusMedialSegment", "parsopercularis"]
    assert readable("parsopercularis") == "parsopercularis"
