"""Point lists, surfaces and matrices, through each command that takes them."""

import functools
import json

import nibabel
import numpy as np
import pytest

import brainnorm
from brainnorm import Points
from brainnorm.csm.simulate import crown_sites
from brainnorm.space.transform import Affine
from brainnorm.surface import read_hemisphere
from helpers.known_transforms import AFFINE, FLIP, texture
from helpers.label_shapes import blocks, box_mesh, rigid
from inputs import saving
from inputs.commands import (
    ODD_IDS,
    Outcome,
    check_ids_stay_text,
    rows,
    run,
    run_cohort,
    write_untidy,
)
from inputs.saving import plain

pytestmark = pytest.mark.slow

C_RAS = np.array([4.0, -21, 13])
# FreeSurfer's published example of an MNI305 point, and the same in MNI152.
IN_MNI305, IN_MNI152 = (10, -20, 35), (10.695, -18.409, 36.137)


def fcsv(mark, signs):
    def write(stem, points):
        lines = [f"# CoordinateSystem = {mark}"] if mark else []
        for name, (x, y, z) in zip(points.names, points.positions_mm * signs, strict=True):
            lines.append(f"1,{x},{y},{z},0,0,0,1,1,1,0,{name},,")
        stem.with_suffix(".fcsv").write_text("\n".join(lines))
        return stem.with_suffix(".fcsv")

    return write


def markups(stem, points):
    listed = zip(points.names, (points.positions_mm * FLIP).tolist(), strict=True)
    markup = {
        "coordinateSystem": "LPS",
        "controlPoints": [{"label": n, "position": p} for n, p in listed],
    }
    stem.with_suffix(".mrk.json").write_text(json.dumps({"markups": [markup]}))
    return stem.with_suffix(".mrk.json")


def electrodes(unit, mm):
    def write(stem, points):
        stem.with_name(f"{stem.name}_coordsystem.json").write_text(
            json.dumps({"iEEGCoordinateSystem": "Other", "iEEGCoordinateUnits": unit})
        )
        listed = zip(points.names, points.positions_mm / mm, strict=True)
        lines = ["name\tx\ty\tz", *(f"{n}\t{x}\t{y}\t{z}" for n, (x, y, z) in listed)]
        path = stem.with_name(f"{stem.name}_electrodes.tsv")
        path.write_text("\n".join([*lines, "lost\tn/a\tn/a\tn/a"]))
        return path

    return write


def untidy(stem, points):
    listed = zip(points.names, points.positions_mm.tolist(), strict=True)
    table = [dict(zip(("name", "x", "y", "z"), (n, *p), strict=True)) for n, p in listed]
    return write_untidy(stem.with_suffix(".csv"), table)


SAME = {
    "unmarked": fcsv("", 1),
    "zero": fcsv("0", 1),
    "ras": fcsv("RAS", 1),
    "one": fcsv("1", FLIP),
    "lps": fcsv("LPS", FLIP),
    "json": markups,
    "untidy": untidy,
}
ELECTRODES = {"m": electrodes("m", 1000), "cm": electrodes("cm", 10), "mm": electrodes("mm", 1)}
MISPLACED = {"false": (fcsv("LPS", 1), "LPS"), "metres": (fcsv("RAS", 0.001), "metres")}
WRITERS = SAME | ELECTRODES | {form: write for form, (write, _) in MISPLACED.items()}
SCANS = {"nan": "5 NaN voxels", "truncated": "truncated", "absurd": "the limit is"}
COMMANDS = ("apply", "register", "csm normalize")


def write_freesurfer(path, mesh):
    path.parent.mkdir(parents=True, exist_ok=True)
    volume = {"head": [2, 0, 20], "valid": "1", "filename": "a", "volume": [256] * 3, "cras": C_RAS}
    volume |= {"voxelsize": [1] * 3, "xras": [-1, 0, 0], "yras": [0, 0, -1], "zras": [0, 1, 0]}
    nibabel.freesurfer.write_geometry(path, mesh.vertices_mm - C_RAS, mesh.faces, "", volume)
    return path


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("points")


@pytest.fixture(scope="module")
def atlas(data):
    return data / "surfaces/fsaverage5"


@pytest.fixture(scope="module")
def sites(folder, atlas):
    """On a patient who is the atlas, stored in surface RAS, and whose scan holds only that side."""
    cortex = read_hemisphere(atlas)
    write_freesurfer(folder / "patient/surf/lh.pial", cortex.surface)
    brainnorm.write_mesh(cortex.flat, folder / "patient/lh.flat.gii")
    brainnorm.write_mesh(cortex.spherical, folder / "patient/lh.sphere.gii")
    (folder / "patient/lh.aparc.annot").write_bytes((atlas / "lh.aparc.annot").read_bytes())
    plain(
        folder / "scan",
        brainnorm.Image(texture().data, rigid(shift=(-130, -90, -60)) @ np.diag([4, 5, 5, 1])),
    )
    brainnorm.write_transform(Affine(np.eye(4)), folder / "same.tfm")
    found = crown_sites(cortex, cortex.surface.vertices_mm, 8, seed=0)
    return Points(found.names, found.positions_mm)


def applied(folder, path):
    out = folder / "moved.fcsv"
    done = run("apply", folder / "same.tfm", path, "--moving", folder / "scan.nii", "-o", out)
    assert "CoordinateSystem = RAS" in out.read_text()
    table = [line.split(",")[1:4] for line in out.read_text().splitlines()[3:]]
    return Outcome(done.said, np.array([row for row in table if row[0]], float))


def registered(folder, path, sites):
    out, scan = folder / "register", folder / "scan.nii"
    landmarks = ("--fixed-landmarks", folder / "ras.fcsv", "--moving-landmarks", path)
    done = run("register", scan, scan, *landmarks, "--transform rigid -o", out)
    moved = (
        None if done.code else brainnorm.read_transform(out / "transform.h5")(sites.positions_mm)
    )
    return Outcome(done.said, moved)


def normalized(folder, atlas, files, sites):
    names = tuple(f"G{name}" if name == "3" else name for name in sites.names)
    renamed = untidy(folder / "renamed", Points(names, sites.positions_mm))
    brainnorm.write_points(
        Points(sites.names, sites.positions_mm, space="MNI152"), folder / "new.csv"
    )
    ac_pc = Points(("AC", "PC", "midline"), [[0, 0, 0], [0, -25, 0], [0, 0, 50]])
    shared = {"surfaces": folder / "patient", "landmarks": markups(folder / "acpc", ac_pc)}
    subjects = {form: {"sites": path, "sites_given": path} for form, path in files.items()}
    subjects["renamed"] = {"sites": files["ras"], "sites_given": renamed}
    subjects["mni152"] = {"sites": files["ras"], "sites_given": folder / "new.csv"}
    scan = brainnorm.read_image(folder / "scan.nii")
    for form in SCANS:
        image = saving.WRITERS[form](folder / form, scan)
        subjects[form] = {**subjects["ras"], "image": image}

    def measure(out, subject):
        own = (row for row in rows(out / "sites.csv") if row["subject"] == subject)
        method = "given" if subject in ("renamed", "mni152") else "acpc"
        return np.array(
            [[row[a] or "nan" for a in "xyz"] for row in own if row["method"] == method], float
        )

    subjects = {form: shared | own for form, own in subjects.items()}
    return run_cohort("csm normalize", folder, subjects, measure, "--methods given --atlas", atlas)


@pytest.fixture(scope="module")
def outcomes(folder, atlas, sites):
    files = {form: write(folder / form, sites) for form, write in WRITERS.items()}

    @functools.cache
    def of(command):
        if command == "apply":
            return {form: applied(folder, path) for form, path in files.items()}
        if command == "register":
            return {form: registered(folder, path, sites) for form, path in files.items()}
        return normalized(folder, atlas, files, sites)

    return of


@pytest.mark.parametrize("form", SAME | ELECTRODES)
@pytest.mark.parametrize("command", COMMANDS)
def test_every_kind_of_list_gives_the_same_points(outcomes, sites, command, form):
    outcome = outcomes(command)[form]
    np.testing.assert_allclose(outcome.value, sites.positions_mm, atol=1e-3)
    assert ("1 of 9 points have no coordinates" in outcome.said) == (form in ELECTRODES)
    assert "Most likely" not in outcome.said


@pytest.mark.parametrize("form", MISPLACED)
@pytest.mark.parametrize("command", COMMANDS)
def test_misplaced_points_get_their_likely_cause(outcomes, command, form):
    assert MISPLACED[form][1] in outcomes(command)[form].said.partition("Most likely")[2]


def test_names_that_differ_between_two_lists_are_listed(outcomes, folder):
    renamed = outcomes("csm normalize")["renamed"]
    assert "lacks the sites 3" in renamed.said and "G3" in renamed.said
    done = run("register", folder / "ras.fcsv", folder / "renamed.csv", "-o", folder / "pair")
    assert done.code == 0 and "G3" in done.said


@pytest.mark.parametrize("form", SCANS)
def test_normalize_names_a_patient_s_faulty_scan(outcomes, form):
    outcome = outcomes("csm normalize")[form]
    assert f"{form}.nii" in outcome.said and SCANS[form] in outcome.said
    assert (outcome.value is not None) == (form == "nan")


def test_mni152_sites_are_converted_for_an_mni305_atlas(outcomes, sites):
    found = outcomes("csm normalize")["mni152"]
    assert "converted to MNI305" in found.said
    shifts = np.linalg.norm(found.value - sites.positions_mm, axis=1)
    assert shifts.min() > 1 and shifts.max() < 4


def test_odd_ids_stay_text_from_normalize_to_score(outcomes, folder):
    outcomes("csm normalize")
    check_ids_stay_text(folder / "csm-normalize")
    assert run("csm score", folder / "csm-normalize/sites.csv", "-o", folder / "scores").code == 0
    page = (folder / "scores/report.html").read_text(encoding="utf-8")
    assert page.count("<b>") == page.count("</b>")
    cells = [
        cell for f in (folder / "scores").glob("*.csv") for r in rows(f) for cell in r.values()
    ]
    assert not [cell for cell in cells if cell.startswith("=")]


def scored(folder, first, second):
    """Two subjects with one site each, whose spread is the distance between them."""
    table = [
        {
            "subject": subject,
            "site": 1,
            "method": method,
            **dict(zip("xyz", map(float, at), strict=True)),
            **more,
        }
        for subject, (at, more) in zip(ODD_IDS, (first, second), strict=False)
        for method in ("acpc", "mine")
    ]
    done = run("csm score", write_untidy(folder / "sites.csv", table), "-o", folder / "out")
    return Outcome(
        done.said, None if done.code else float(rows(folder / "out/methods.csv")[0]["apod_3d_mm"])
    )


def test_score_converts_lps_and_mni305_and_keeps_007_apart_from_7(tmp_path):
    assert scored(tmp_path, ((1, 2, 3.5), {}), ((4, 6, 3.5), {})).value == pytest.approx(5)
    lps = {"coordinate_system": "LPS"}
    assert scored(tmp_path, ((1, 2, 3.5), {}), ((-4, -6, 3.5), lps)).value == pytest.approx(5)
    mixed = scored(tmp_path, (IN_MNI305, {"space": "fsaverage"}), (IN_MNI152, {"space": "MNI152"}))
    assert mixed.value < 0.01 and "converted to MNI152" in mixed.said


def test_one_list_in_both_mni_spaces_is_refused(tmp_path):
    (tmp_path / "a.csv").write_text("name,x,y,z,space\na,1,2,3,MNI305\nb,4,5,6,MNI152")
    brainnorm.write_transform(AFFINE, tmp_path / "a.tfm")
    for command, first in (("apply", "a.tfm"), ("register", "a.csv")):
        done = run(command, tmp_path / first, tmp_path / "a.csv", "-o", tmp_path / "b.csv")
        assert done.code == 2 and "mixes the spaces MNI152, MNI305" in done.said


def test_a_freesurfer_surface_lies_on_its_volume_in_axes_agsn_and_apply(tmp_path):
    box = box_mesh((20, 30, 40), rigid(shift=(7, 8, 9)))
    path = write_freesurfer(tmp_path / "lh.pial", box)
    (tmp_path / "axes.csv").write_text(run("axes", path).printed)
    (tmp_path / "cohort.csv").write_text("subject,mesh\na,lh.pial")
    run("agsn", tmp_path / "cohort.csv", "--jobs 1 -o", tmp_path / "out")
    for table in ("axes.csv", "out/measurements.csv"):
        center = [float(rows(tmp_path / table)[0][f"center_{axis}_mm"]) for axis in "xyz"]
        assert center == pytest.approx([7, 8, 9], abs=1e-4)
    brainnorm.write_transform(AFFINE, tmp_path / "a.tfm")
    run("apply", tmp_path / "a.tfm", path, "-o", tmp_path / "a.gii")
    moved = nibabel.load(tmp_path / "a.gii").darrays[0].data
    np.testing.assert_allclose(AFFINE(moved), box.vertices_mm, atol=1e-3)


def test_register_surface_takes_a_cortex_in_surface_ras_and_curves_of_any_kind(
    folder, atlas, sites
):
    curves = (fcsv("LPS", FLIP)(folder / "curve", sites), ELECTRODES["m"](folder / "curve", sites))
    out = folder / "surface"
    done = run("register-surface", atlas, folder / "patient", "-o", out, "--landmarks", *curves)
    assert done.code == 0 and "1 of 9 points have no coordinates" in done.said
    landed = nibabel.freesurfer.read_geometry(out / "lh.sphere.reg")[0]
    assert np.median(np.linalg.norm(landed - read_hemisphere(atlas).sphere, axis=1)) < 2


@pytest.mark.parametrize("kept", [0, 2000])
def test_register_surface_refuses_a_cut_surface_by_name(folder, atlas, sites, tmp_path, kept):
    (tmp_path / "lh.pial").write_bytes((folder / "patient/surf/lh.pial").read_bytes()[:kept])
    done = run("register-surface", atlas, tmp_path / "lh.pial", "-o", tmp_path / "out")
    assert done.code == 2 and f"{tmp_path / 'lh.pial'} is " in done.said


def test_every_command_says_that_it_took_a_bare_matrix_for_fsl_s(tmp_path):
    matrix, scan = tmp_path / "a.mat", plain(tmp_path / "scan", texture())
    np.savetxt(matrix, np.diag([1.02, 1, 1, 1]))
    np.savetxt(tmp_path / "b.mat", np.diag([1.02 * 1.21, 1, 1, 1]))
    plain(tmp_path / "labels", blocks())
    (tmp_path / "c.csv").write_text(
        "subject,labels,transform\na,labels.nii,a.mat\nb,labels.nii,b.mat"
    )
    for done in (
        run("apply", matrix, scan, "--fixed", scan, "--moving", scan, "-o", tmp_path / "a.nii"),
        run("register", scan, scan, "--initial", matrix, "-o", tmp_path / "register"),
        run("agsn", tmp_path / "c.csv", "--method converted --jobs 1 -o", tmp_path / "agsn"),
    ):
        assert done.code == 0 and "a.mat is a bare matrix" in done.said
    first, second = (float(row["sx"]) for row in rows(tmp_path / "agsn/factors.csv"))
    assert second / first == pytest.approx(1.21)
