"""The volume methods, and patients who have only a T1."""

import numpy as np
import pytest

from brainnorm import Runner, Subject, csm
from brainnorm.csm.atlas import reference_cortex
from brainnorm.csm.simulate import crown_sites, simulated_cohort, write_cohort
from brainnorm.surface import read_hemisphere
from brainnorm.surface.topology import topology_fault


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


def test_a_warp_brings_simulated_sites_nearer_to_their_origin_than_a_matrix(tmp_path):
    (subject,) = simulated_cohort(1)
    own = subject.values["surfaces"].snap(subject.values["sites"].positions_mm).positions
    origins = own.interpolate(reference_cortex("lh").surface.vertices_mm)
    table = write_cohort([subject], tmp_path.joinpath)
    result = csm.normalize(table, csm.Settings(("affine", "diffeomorphic")))

    def error_mm(method):
        found = [[row[axis] for axis in "xyz"] for row in result.sites if row["method"] == method]
        return np.linalg.norm(found - origins, axis=1).mean()

    assert error_mm("diffeomorphic") < min(1.5, error_mm("affine") / 2)
    assert result.subjects["status"] == ["ok"]


def test_a_cortex_from_a_t1_lies_near_freesurfers_and_its_parcels_are_declared(data, tmp_path):
    folder, runner = data / "surfaces/sample-ecog", Runner(checkpoints=tmp_path)
    pial = read_hemisphere(folder)
    sites = crown_sites(pial, pial.surface.vertices_mm, 30, seed=0)
    subject = Subject("ecog", {"image": folder / "mri/T1.mgz", "sites": sites})
    result = csm.normalize([subject], csm.Settings(("diffeomorphic",)), runner=runner)
    assert "diffeomorphic method, so their accuracy favours it" in " ".join(result.warnings)
    assert None not in result.sites["flat_x"]

    cortex = csm.patient_cortex(subject, runner=runner)
    snapped = cortex.snap(sites.positions_mm)
    assert np.median(snapped.moved_mm) < 1.5
    assert snapped.parcels == [row["parcel"] for row in result.sites if row["method"] == "acpc"]
    assert cortex.volume_ml == pytest.approx(pial.volume_ml, rel=0.1)
