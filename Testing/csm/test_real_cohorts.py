"""Both hemispheres, depth contacts, other programs' files, and the pooled map."""

import json
from dataclasses import replace

import nibabel
import numpy as np
import pytest
import SimpleITK as sitk
from scipy import stats

import brainnorm
from brainnorm import Image, InputError, Points, Subject, Table, csm
from brainnorm.cli import main
from brainnorm.csm.sites.inputs import read_patients
from brainnorm.problems import collect_warnings
from brainnorm.report import csm as report
from brainnorm.space.transform import affine_of, chain
from brainnorm.surface import read_hemisphere
from helpers.csm_patients import landmarks, pose, posed, positions, scores_of
from helpers.foreign_transforms import field_file, nodes_mm, to_fsl

pytestmark = pytest.mark.slow

# On the left: two on the superior temporal gyrus, and one on the precentral.
SITES_MM = np.array([(-66.0, -18, 3), (-63, -5, 0), (-38, -18, 66)])


def mean_distance(one, other):
    return np.linalg.norm(one[:, None] - other, axis=2).mean()


@pytest.fixture(scope="module")
def two_sided(average, settings):
    """Patients 0 to 2 were tested on the left and 3 and 4 on the right. 0, 1 and 3 had language."""
    both, cohort = (average, read_hemisphere(settings.atlas, "rh")), []
    for n in range(5):
        on_atlas_mm = both[n > 2].snap(SITES_MM * (1 if n < 3 else -1, 1, 1)).points_mm
        flags = ("1" if n in (0, 1, 3) else "0", "0", "0" if n else "")
        values = {
            "surfaces": [posed(half, n) for half in both],
            "sites": Points(tuple("abc"), pose(n)(on_atlas_mm), {"language": flags}),
            "landmarks": landmarks(pose(n)),
            "transform": pose(n),
        }
        cohort.append(Subject(f"p_{n}", values))
    return cohort


@pytest.fixture(scope="module")
def mirrored(two_sided, settings):
    return csm.normalize(two_sided, replace(settings, methods="transform", mirror=True))


def test_each_hemisphere_is_judged_on_its_own_and_has_its_own_map(two_sided, settings):
    result = csm.normalize(two_sided, replace(settings, methods="transform", hemisphere="both"))
    row = scores_of(result, "transform")
    assert (row["typed_sites"], row["accuracy"]) == (15, 1)
    assert row["apod_3d_mm"] == pytest.approx(0, abs=1e-3)
    found = {(r["hemisphere"], r["parcel"]): r["share"] for r in result.language_map}
    assert (found["lh", "superiortemporal"], found["rh", "superiortemporal"]) == (2 / 3, 1 / 2)


def test_mirroring_pools_the_sides_and_the_map_counts_patients(mirrored):
    assert (positions(mirrored, "transform")[:, 0] < 0).all()
    assert 0 < scores_of(mirrored, "transform")["apod_3d_mm"] < 4
    temporal, precentral = mirrored.language_map
    assert (temporal["parcel"], temporal["sites"], temporal["share"]) == (
        "superiortemporal",
        10,
        0.6,
    )
    interval = temporal["share_low"], temporal["share_high"]
    assert interval == pytest.approx(stats.binomtest(3, 5).proportion_ci())
    assert (precentral["patients"], precentral["patients_tested"], precentral["share"]) == (5, 4, 0)


def test_the_map_is_written_as_an_overlay_and_as_bids_electrodes(mirrored, average, tmp_path):
    page = brainnorm.save(mirrored, tmp_path).read_text("utf-8")
    assert "Language map" in page and "could not be drawn" not in page
    overlay = nibabel.load(tmp_path / "language_map/lh.language.func.gii").darrays[0]
    assert overlay.meta["Name"] == "share"
    assert overlay.data[average.parcellation.mask("superiortemporal")] == pytest.approx(0.6)
    assert np.isnan(overlay.data[average.parcellation.mask("cuneus")]).all()
    stem = tmp_path / "electrodes/sub-p3/ieeg/sub-p3_space-fsaverage"
    written = np.genfromtxt(f"{stem}_electrodes.tsv", dtype=None, names=True, encoding="utf-8")
    assert written.dtype.names[:5] == ("name", "x", "y", "z", "size")
    assert written["x"] == pytest.approx(-SITES_MM[:, 0], abs=4)
    assert (list(written["hemisphere"]), list(written["language"])) == (["R"] * 3, [1, 0, 0])
    system = json.loads(stem.with_name(f"{stem.name}_coordsystem.json").read_text())
    assert (system["iEEGCoordinateSystem"], system["iEEGCoordinateUnits"]) == ("fsaverage", "mm")


def test_real_contacts_on_the_right_stay_out_of_the_left_s_spread(data, settings):
    files = sorted(data.glob("sites/ecog-ccep/*_electrodes.tsv"))[:8]
    cohort, left = [Subject(file.name[15:17], {"sites": file}) for file in files], []
    for file in files:
        with collect_warnings():
            points = brainnorm.read_points(file)
        on_cortex = np.isin(points.columns["group"], ("grid", "strip")) & points.placed
        left.append(points.positions_mm[on_cortex & np.equal(points.columns["hemisphere"], "L")])
    left = [own for own in left if len(own)]
    assert 1 < len(left) < len(files)
    result = csm.normalize(cohort, settings)
    pairs = [mean_distance(one, other) for n, one in enumerate(left) for other in left[:n]]
    assert scores_of(result, "given")["apod_3d_mm"] == pytest.approx(np.mean(pairs))
    assert "--hemisphere both" in " ".join(result.subjects["reason"])


def test_a_scored_table_is_mirrored_on_request():
    cells = [("a", -50, None), ("b", 53, None), ("c", 50, "R")]
    rows = [(who, "1", "m", x, 0, 0, side) for who, x, side in cells]
    table = Table.from_rows(("subject", "site", "method", "x", "y", "z", "hemisphere"), rows)
    assert csm.score(table, mirror=True).methods["apod_3d_mm"] == [2]


def test_depth_contacts_are_named_and_must_stay_in_their_structure(data):
    folder = data / "surfaces/sample-seeg"
    labels = nibabel.load(folder / "mri/aparc+aseg.mgz")
    voxels, centres = np.asarray(labels.dataobj), []
    for label in (17, 18, 53, 49):  # FreeSurfer's numbers.
        inside = np.argwhere(voxels == label)
        centres.append(inside[np.linalg.norm(inside - inside.mean(axis=0), axis=1).argmin()])
    contacts_mm = nibabel.affines.apply_affine(labels.affine, centres)
    talairach = brainnorm.read_transform(folder / "mri/transforms/talairach.xfm")
    values = {
        "surfaces": folder,
        "sites": Points(tuple("abcd"), contacts_mm, {"type": ("depth",) * 4}),
        "landmarks": landmarks(talairach),
        "transform": folder / "mri/transforms/talairach.xfm",
        "transform_high": chain(affine_of(np.eye(3), np.array([0, 0, -22.0])), talairach),
    }
    result = csm.normalize([Subject("seeg", values)], csm.Settings(("high", "transform")))
    before = [row for row in result.sites if row["method"] == "acpc"]
    names = ["Left hippocampus", "Left amygdala", "Right hippocampus", "Right thalamus"]
    assert [row["structure"] for row in before] == names
    assert [[row[f"native_{axis}"] for axis in "xyz"] for row in before] == contacts_mm.tolist()
    ranking = [(row["method"], row["depth_accuracy"]) for row in result.scores.ranking]
    assert ranking == [("transform", 1), ("high", 0)]
    assert {"Depth contacts", "Subjects"} <= {part.title for part in report.page(result).sections}


def test_the_warps_of_spm_fnirt_and_ants_are_outside_methods(tmp_path):
    grid = Image(
        np.zeros((24, 28, 24), np.float32), affine_of(8 * np.eye(3), (-92, -126, -72)).matrix
    )
    scan = Image(np.ones((8, 8, 8), np.float32), affine_of(30 * np.eye(3), (-70, -120, 0)).matrix)

    def bent(points_mm):
        return points_mm + 3 * np.sin(points_mm[..., ::-1] / 40)

    nodes, lps = nodes_mm(grid), (-1, -1, 1)
    field_file(tmp_path / "y_t1.nii", grid, pose(1)(bent(nodes)), descrip="Deformation")
    shifts = to_fsl(scan)(pose(1)(bent(nodes))) - to_fsl(grid)(nodes)
    field_file(tmp_path / "fnirt.nii", grid, shifts, axes=(3,), intent_code=2006)
    field_file(tmp_path / "1Warp.nii.gz", grid, (bent(nodes) - nodes) * lps, intent_code=1007)
    matrix = np.diag([*lps, 1]) @ pose(1).matrix @ np.diag([*lps, 1])
    affine = sitk.AffineTransform(matrix[:3, :3].ravel(), matrix[:3, 3])
    sitk.WriteTransform(affine, str(tmp_path / "0GenericAffine.mat"))
    brainnorm.write_image(scan, tmp_path / "t1.nii")
    brainnorm.write_points(landmarks(pose(1)), tmp_path / "acpc.csv")
    sites = Points(tuple("abc"), pose(1)(bent(SITES_MM)), {"type": ("depth",) * 3})
    brainnorm.write_points(sites, tmp_path / "sites.csv")
    (tmp_path / "cohort.csv").write_text(
        "subject,image,sites,landmarks,transform_spm,transform_fnirt,transform_ants\n"
        "a,t1.nii,sites.csv,acpc.csv,y_t1.nii,fnirt.nii,1Warp.nii.gz|0GenericAffine.mat\n"
    )
    with pytest.MonkeyPatch.context() as patch:  # Its scan is only a grid, with nothing to name.
        patch.setattr("brainnorm.csm.normalizing.following.own_structures", lambda _: None)
        result = csm.normalize(tmp_path / "cohort.csv", csm.Settings("spm,fnirt,ants"))
    for method in ("spm", "fnirt", "ants"):
        assert positions(result, method) == pytest.approx(SITES_MM, abs=0.1)


def test_one_table_holds_all_patients_sites(settings, tmp_path, monkeypatch):
    monkeypatch.setattr(report, "page", lambda result, _: report.csm_scores.page(result.scores))
    lines = [f"sub-{n},G{k},-60,{3 * n},{k},fsaverage" for n in (1, 2) for k in (0, 4)]
    table = tmp_path / "all.csv"
    table.write_text("\n".join(["subject,name,x,y,z,space", *lines]))
    options = ["--atlas", str(settings.atlas), "--jobs", "1", "-o", str(tmp_path / "out")]
    assert main(["csm", "normalize", str(table), *options]) == 0
    methods = json.loads((tmp_path / "out/summary.json").read_text())["results"]["methods"]
    assert methods[0]["apod_3d_mm"] == pytest.approx(4)

    (tmp_path / "cohort.csv").write_text("subject,age\n1,30\n2,40\n3,50\n")
    result = csm.normalize(tmp_path / "cohort.csv", replace(settings, sites=table))
    assert scores_of(result, "given")["apod_3d_mm"] == pytest.approx(4)
    assert "has no row for 3" in result.subjects["reason"][2]


def test_a_table_of_sites_may_name_each_patient_s_files_once(tmp_path):
    table, head = tmp_path / "all.csv", "subject,name,x,y,z,image\n"
    table.write_text(head + "a,1,0,0,0,\na,2,0,0,9,a.nii\nb,1,0,0,0,b.nii\n")
    assert [s.values["image"] for s in read_patients(table)] == [
        tmp_path / f"{n}.nii" for n in "ab"
    ]
    table.write_text(head + "a,1,0,0,0,b.nii\na,2,0,0,9,a.nii\n")
    with pytest.raises(InputError, match="more than one `image`"):
        read_patients(table)
    table.write_text(head + "a,1,0,0,0,\n,2,0,0,9,\n")
    with pytest.raises(InputError, match="without a subject"):
        read_patients(table)


def test_an_hcp_subject_is_read_on_its_t1_with_its_own_parcels(average, tmp_path):
    gifti = nibabel.gifti

    def file(home, part):
        (folder := tmp_path / home / "Native").mkdir(parents=True, exist_ok=True)
        return folder / "100307.L.{}.native.{}.gii".format(*part.split())

    brainnorm.write_mesh(average.surface, file("T1w", "pial surf"))
    brainnorm.write_mesh(average.surface.moved(pose(1)), file("MNINonLinear", "pial surf"))
    brainnorm.write_mesh(average.spherical, file("MNINonLinear", "sphere.reg surf"))
    sulc = gifti.GiftiDataArray(np.float32(-average.sulc))
    gifti.GiftiImage(darrays=[sulc]).to_filename(file("MNINonLinear", "sulc shape"))
    parcels = gifti.GiftiImage(
        darrays=[gifti.GiftiDataArray(np.int32(average.parcellation.labels))]
    )
    for key, name in enumerate(average.parcellation.names):
        parcels.labeltable.labels.append(label := gifti.GiftiLabel(key))
        label.label = f"L_{name}" if name else "???"
    parcels.to_filename(file("MNINonLinear", "aparc label"))
    found = read_hemisphere(tmp_path)
    assert found.surface.vertices_mm == pytest.approx(average.surface.vertices_mm, abs=1e-3)
    assert found.sulc == pytest.approx(average.sulc)
    assert found.sphere_reg == pytest.approx(average.sphere, abs=1e-3)
    assert found.parcellation.names == average.parcellation.names
