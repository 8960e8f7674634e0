"""People's folders as they come: who is found, which scan is the T1, and what is passed over."""

import json
import os
import zlib

import numpy as np
import pytest

from brainnorm import Image, InputError, read_cohort, read_image, write_image
from brainnorm.batch.output import OutputFolder
from brainnorm.io.cohort import read_measured_cohort
from brainnorm.io.cohort.subfolders import choosing
from brainnorm.io.images import files_of
from brainnorm.problems import collect_warnings
from brainnorm.space.contrast import OTHER, T1, contrast_of
from inputs.commands import rows, run
from inputs.saving import dicom, enhanced_dicom, frames_of


def noise(name, shape=(12, 12, 12), spacing_mm=(1, 1, 1)):
    data = np.random.default_rng(zlib.crc32(name.encode())).integers(1, 999, shape, np.int16)
    return Image(data, np.diag([*spacing_mm, 1]))


def scans(root, names, **grid):
    for name in names.split():
        write_image(noise(name, **grid), root / f"{name}.nii")


def series(folder, uid, description="", **tags):
    folder.parent.mkdir(parents=True, exist_ok=True)
    named = {"0008|103e": description} if description else {}
    return dicom(folder, noise(uid), uid, **named, **tags)


def found(root, column="image", source=None, **options):
    """Each subject's file, from the root and without its ending; and all warnings as one text."""
    with collect_warnings() as notes:
        cohort = read_cohort(source or root, **options)
    files = {s.id: s.values.get(column) for s in cohort}
    shown = {k: v and v.relative_to(root).as_posix().removesuffix(".nii") for k, v in files.items()}
    return shown, " ".join(notes)


def test_loose_scans_and_subfolders_are_all_used_and_rows_without_a_scan_are_named(tmp_path):
    scans(tmp_path, "s1 s2 s3 s4 s5/t1 late/s6")
    (tmp_path / "ages.csv").write_text("id,age\n" + "".join(f"s{n},2{n}\n" for n in range(1, 9)))
    files, said = found(tmp_path, join=tmp_path / "ages.csv")
    assert sorted(files) == [f"s{n}" for n in range(1, 7)] and files["s5"] == "s5/t1"
    assert "Passed over 2 (rows of ages.csv that match no subject): s7, s8." in said
    said = found(tmp_path, join=tmp_path / "ages.csv", exclude="s1")[1]
    assert "match no subject): s7, s8." in said


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        ("a/T1 b/T1", "a=a/T1 b=b/T1"),
        ("a/x b/mri/nifti/y", "a=a/x b=b/mri/nifti/y"),
        ("sub-1/anat/T1 sub-2/anat/T1", "sub-1=sub-1/anat/T1 sub-2=sub-2/anat/T1"),
        ("PD01/PD01 PET2/PET2_scan", "PD01=PD01/PD01 PET2=PET2/PET2_scan"),
        ("p1/anat/T1 c2/c2 c3/c3scan", "p1=p1/anat/T1 c2=c2/c2 c3=c3/c3scan"),
        ("GM/T1 MS/anat/MS_T1 MS/anat/T2", "GM=GM/T1 MS=MS/anat/MS_T1"),
        ("raw/a/T1 raw/b/T1", "a=raw/a/T1 b=raw/b/T1"),
        ("patients/a/T1 controls/b", "a=patients/a/T1 b=controls/b"),
        ("PD/1/T1 HC/1/T1", "PD_1=PD/1/T1 HC_1=HC/1/T1"),
        ("Ulm/a/T1 Ulm/b/x Kiel/c/T1 Kiel/d/T1", "a=Ulm/a/T1 b=Ulm/b/x c=Kiel/c/T1 d=Kiel/d/T1"),
        ("T1/a T1/b T2/a masks/a", "a=T1/a b=T1/b"),
        (
            "a/visit1/T1 a/visit2/T1 b/v1/T1",
            "a_ses-visit1=a/visit1/T1 a_ses-visit2=a/visit2/T1 b=b/v1/T1",
        ),
        (
            "a/T1w/2019-01-02_10/x a/T1w/2020-03-04_09/x",
            "a_ses-20190102=a/T1w/2019-01-02_10/x a_ses-20200304=a/T1w/2020-03-04_09/x",
        ),
        ("tp1/a tp1/b tp2/a tp2/c", "a_ses-tp1=tp1/a b=tp1/b a_ses-tp2=tp2/a c=tp2/c"),
        ("V01/T1 V02/T1", "V01=V01/T1 V02=V02/T1"),
        ("a b labels/a old/a a/a_pet backup/c", "a=a b=b"),
        ("a/T1 b/T1 group_mask", "a=a/T1 b=b/T1"),
        ("a/T1 b/T2", "a=a/T1 b="),
    ],
)
def test_people_are_found_at_any_usual_depth_and_every_other_scan_is_named(
    tmp_path, names, expected
):
    scans(tmp_path, names)
    files, said = found(tmp_path)
    assert files == {k: v or None for k, v in (pair.split("=") for pair in expected.split())}
    used = {*files.values(), *found(tmp_path, "t2")[0].values()}
    assert all(f"{name}.nii" in said for name in set(names.split()) - used)


def test_a_persons_folder_without_a_scan_is_named(tmp_path):
    scans(tmp_path, "p1/T1 p2/T1")
    for name in ("p3", "notes"):
        (tmp_path / name).mkdir()
    assert found(tmp_path)[1] == "Passed over 1 (folders with no scan): p3."


def test_a_guess_that_folders_hold_people_is_said(tmp_path):
    scans(tmp_path, "a/101/T1 a/102/T1 b/103/T1 b/104/T1")
    assert "Each subfolder of a, b in" in found(tmp_path)[1]


def test_a_file_that_a_joined_table_names_is_used_once_and_not_passed_over(tmp_path):
    scans(tmp_path, "scans/a/T1 scans/a/dwi scans/b/T1")
    (tmp_path / "more.csv").write_text("id,Diffusion\na,scans/a/dwi.nii\nb,")
    with collect_warnings() as notes:
        cohort = read_cohort(
            tmp_path / "scans", join=tmp_path / "more.csv", columns={"dwi": "Diffusion"}
        )
    assert cohort.columns == ["image", "dwi"] and "Passed over" not in " ".join(notes)


def test_a_single_persons_folder_and_a_list_of_folders_are_read_alike(tmp_path):
    scans(tmp_path, "a/anat/T1 a/anat/T2 a/func/bold b/T1 b/FLAIR")
    assert found(tmp_path, source=tmp_path / "a")[0] == {"a": "a/anat/T1"}
    assert found(tmp_path, source=tmp_path / "*")[0] == {"a": "a/anat/T1", "b": "b/T1"}


def test_one_person_in_two_formats_folders_is_not_counted_twice(tmp_path):
    scans(tmp_path, "raw/a/T1 nifti/a/T1")
    with pytest.raises(InputError, match="repeats the subject a: see nifti/a, raw/a"):
        read_cohort(tmp_path)


@pytest.mark.parametrize(
    "names",
    [
        "T1 T2 FLAIR dwi rest_bold",
        "p_t1w p_t2w p_seg",
        "3DT1 scan",
        "003_MPRAGE 001_localizer 002_t2_tse_tra",
        "anat other",
        "scan T2",
        "T1 T1_brain c1T1 wT1 mT1 y_T1 T1_mask",
        "T1_pre T1_post_gd",
        "t1 t1ce t2 flair seg",
        "SPGR Ax_T1_FLAIR",
        "T1 T2_in_T1 T1map",
        "T1/image T2/image",
        "mp2rage_UNI mp2rage_INV1 mp2rage_INV2",
    ],
)
def test_the_t1_is_chosen_by_its_name_without_reading_a_voxel(tmp_path, names, monkeypatch):
    scans(tmp_path / "p", names)
    scans(tmp_path / "q", "T1")
    monkeypatch.delattr(choosing, "read_voxels")
    files, said = found(tmp_path)
    assert files["p"] == f"p/{names.split()[0]}" and f"{files['p']}.nii (by its name)" in said


def test_a_t2_and_masks_go_with_the_t1_only_if_their_names_are_clear(tmp_path):
    scans(tmp_path, "a/T1 a/T2 a/T2_FLAIR a/brainMask a/lesion_mask b/T1 b/mask b/seg")
    columns = ("t2", "flair", "mask", "lesion_mask", "labels")
    assert [list(found(tmp_path, column)[0].values()) for column in columns] == [
        *([f"a/{name}", None] for name in ("T2", "T2_FLAIR", "brainMask", "lesion_mask")),
        [None, None],
    ]
    assert "give them a column in a table): b/mask.nii, b/seg.nii" in found(tmp_path)[1]
    assert found(tmp_path, "labels", files_are="labels")[0] == {"a": None, "b": "b/seg"}


def test_the_t1_is_chosen_by_its_header_or_its_sidecar(tmp_path, monkeypatch):
    scans(tmp_path, "a/2 b/T1_b c/5 c/6")
    scans(tmp_path, "a/1", shape=(12, 12, 3))
    scans(tmp_path, "a/3", shape=(12, 12, 12, 4))
    scans(tmp_path, "b/T1_a", spacing_mm=(1, 1, 5))
    (tmp_path / "c/5.json").write_text(json.dumps({"EchoTime": 0.09}))
    monkeypatch.delattr(choosing, "read_voxels")
    files, said = found(tmp_path)
    assert files == {"a": "a/2", "b": "b/T1_b", "c": "c/6"} and said.count("by its header") == 3


def test_a_real_t1_is_told_from_a_t2_and_a_flair_by_its_contrast(tmp_path, data):
    for name, t1, other in [
        ("a", "ucla-bids/sub-02/anat/sub-02_T1w", "ucla-bids/sub-02/anat/sub-02_inplaneT2"),
        ("b", "patients/stroke_T1", "patients/stroke_FLAIR"),
    ]:
        (tmp_path / name).mkdir()
        for copy, source in (("1", other), ("2", t1)):
            (tmp_path / f"{name}/{copy}.nii.gz").write_bytes(
                (data / f"{source}.nii.gz").read_bytes()
            )
    files, said = found(tmp_path)
    assert files == {"a": "a/2.nii.gz", "b": "b/2.nii.gz"} and said.count("by its contrast") == 2
    assert [contrast_of(read_image(tmp_path / f"a/{n}.nii.gz")) for n in "12"] == [OTHER, T1]


@pytest.mark.parametrize("names", ["T1_a T1_b", "one two", "run1/T1 run2/T1", "T1 T1_repeat"])
def test_a_real_tie_is_refused_until_the_user_decides(tmp_path, names):
    scans(tmp_path / "scans/p", names)
    scans(tmp_path / "scans/q", "T1")
    first, second = (f"p/{name}.nii" for name in names.split())
    with pytest.raises(InputError, match=f"T1 of p cannot be chosen.*{first}, {second}"):
        read_cohort(tmp_path / "scans")
    assert read_cohort(tmp_path / "scans", exclude="p").ids == ["q"]
    (tmp_path / "choice.csv").write_text(f"subject,T1\np,scans/{second}")
    files = found(tmp_path, source=tmp_path / "scans", join=tmp_path / "choice.csv")[0]
    assert files["p"] == f"scans/p/{names.split()[1]}"


def test_a_damaged_t1_is_not_replaced_by_another_scan(tmp_path):
    scans(tmp_path, "a/T1 a/scan b/T1")
    (tmp_path / "a/T1.nii").write_bytes(b"cut short")
    assert found(tmp_path)[0]["a"] == "a/T1"


def test_dicom_series_are_chosen_in_their_own_folders_or_from_a_heap(tmp_path):
    series(tmp_path / "a/DICOM/ST0/SE0", "1.1", "t2_tse_tra")
    series(tmp_path / "a/DICOM/ST0/SE1", "1.2", "t1_mprage_sag")
    series(tmp_path / "b", "2.1", **{"0018|0081": "95"})
    series(tmp_path / "b", "2.10", **{"0018|0081": "3"})
    series(tmp_path / "c", "3.1")
    enhanced_dicom(tmp_path / "d/scan.dcm", frames_of(noise("4.1")))
    with collect_warnings() as notes:
        cohort = read_cohort(tmp_path)
    assert cohort.ids == list("abcd") and "SE1 't1_mprage_sag' (by its name)" in notes[0]
    for subject, uid in zip(cohort, ("1.2", "2.10", "3.1", "4.1"), strict=True):
        np.testing.assert_array_equal(subject.image().data, noise(uid).data)


def test_series_of_two_patients_in_one_folder_are_never_one_subject(tmp_path):
    series(tmp_path / "x", "1.1", "MPRAGE", **{"0010|0020": "A"})
    series(tmp_path / "x", "1.2", "Head", **{"0010|0020": "B"})
    with pytest.raises(InputError, match="cannot be chosen"):
        read_cohort(tmp_path)


def test_a_series_stands_only_for_its_own_files(tmp_path):
    series(tmp_path, "1.1")
    series(tmp_path, "1.10")
    scans(tmp_path, "out/mean")
    (damaged := tmp_path / "cut.dcm").write_bytes(b"cut short")
    own = sorted(tmp_path.glob("1.1-*"))
    assert files_of(own[0]) == [*own, damaged] and len(own) == 12
    assert files_of(tmp_path) == sorted(tmp_path.glob("*.dcm"))


def test_what_cannot_be_read_is_named(tmp_path):
    scans(tmp_path, "a")
    for name in ("b.PAR", "c.img", "d.zip", "e+orig.HEAD"):
        (tmp_path / name).write_text("x")
    assert "4 (packed, or in a format that is not read" in found(tmp_path)[1]


def test_the_same_scan_under_two_ids_gets_a_warning(tmp_path):
    scans(tmp_path, "a b", shape=(20, 20, 20))
    (tmp_path / "c.nii").write_bytes((tmp_path / "a.nii").read_bytes())
    assert "under several ids: a = c." in found(tmp_path)[1]


def test_in_bids_every_unused_scan_and_row_is_named(tmp_path):
    names = "sub-1/ses-a/anat/sub-1_ses-a_PDw sub-1/ses-b extra loose"
    scans(tmp_path, "sub-1/ses-a/anat/sub-1_ses-a_T1w sub-2/anat/sub-2_T1w extra/x loose")
    scans(tmp_path, "sub-1/ses-a/anat/sub-1_ses-a_PDw sub-1/ses-b/func/sub-1_ses-b_bold")
    (tmp_path / "participants.tsv").write_text("participant_id\nsub-1\nsub-2\nsub-3")
    said = found(tmp_path)[1]
    assert all(name in said for name in names.split()) and "match no subject): sub-3." in said
    assert found(tmp_path, source=tmp_path / "sub-2")[1].endswith("match no subject): sub-3.")


@pytest.mark.parametrize("out", [".", "results", "a b"])
def test_outputs_never_become_subjects(tmp_path, out):
    for n in range(3):
        box = np.zeros((20, 20, 20), np.uint8)
        box[3 : 12 + n, 3:14, 3:17] = 1
        write_image(Image(box, np.eye(4)), tmp_path / f"s{n}.nii")
    done = run("agsn", tmp_path, "-o", tmp_path / out, "--jobs 1 --save labels")
    assert done.code == 0 and list((tmp_path / out).glob("*/s0.nii.gz"))
    with collect_warnings() as notes:
        assert read_measured_cohort(tmp_path).ids == ["s0", "s1", "s2"]
    assert not notes
    with collect_warnings():
        assert read_cohort(tmp_path / "*").ids == ["s0", "s1", "s2"]
    (saved,) = {file.parent for file in (tmp_path / out).glob("*/s0.nii.gz")}
    assert len(read_cohort(saved)) == 3


def test_results_hide_only_themselves_and_may_be_asked_for(tmp_path):
    def write(folder, *names):
        with OutputFolder(folder, "run", ()) as output:
            for name in names:
                output.file(name).write_bytes(b"x")
            output.publish()

    scans(tmp_path, "subjects/a/T1 subjects/b/T1")
    write(tmp_path, "subjects/a.html", "mean.nii.gz", "images/a.nii.gz")
    write(tmp_path / "derivatives", "sub-a/anat/sub-a_desc-preproc_T1w.nii.gz")
    scans(tmp_path, "images/smoothed")
    assert found(tmp_path) == (
        {"a": "subjects/a/T1", "b": "subjects/b/T1"},
        "Passed over 1 (beside BrainNorm's results): images/smoothed.nii.",
    )
    assert read_cohort(tmp_path / "derivatives").ids == ["sub-a"]


def unfetch(path, how):
    path.unlink()
    key = "annex/objects/Xk/MD5E-s9--0a.x"
    if how != "link":
        return path.write_text(
            f"/{key}\n" if how == "pointer" else "version https://git-lfs.x/v1\n"
        )
    try:
        return os.symlink(f"../.git/{key}", path)  # noqa: PTH211
    except OSError:
        pytest.skip("needs permission to make links")


@pytest.mark.parametrize("how", ["link", "pointer", "lfs"])
@pytest.mark.parametrize(
    "victim",
    [
        *("participants.tsv", "participants.json", "sessions.tsv", "sub-1/sub-1_sessions.tsv"),
        *("sub-1/ses-a/sub-1_ses-a_scans.tsv", "sub-1/ses-a/anat/sub-1_ses-a_T1w.nii"),
    ],
)
def test_whatever_was_not_fetched_is_named_and_never_skipped(tmp_path, victim, how):
    scans(tmp_path, "sub-1/ses-a/anat/sub-1_ses-a_T1w")
    (tmp_path / "participants.tsv").write_text("participant_id\tage\nsub-1\t30")
    (tmp_path / victim).touch()
    unfetch(tmp_path / victim, how)
    with pytest.raises(InputError, match=f"{victim.split('/')[-1]} .* not been fetched. Fetch it"):
        read_cohort(tmp_path).subjects[0].image()


def test_the_command_lists_everything_and_writes_a_table_that_reads_back(tmp_path):
    others = " ".join(f"a/dwi{n}" for n in range(20))
    scans(tmp_path / "scans", f"a/T1 a/T2 {others} 007/x")
    (tmp_path / "ages.csv").write_text("id,Age (months),T2w\na,30,\n007,36,scans/a/dwi0.nii\nc,40,")
    table = tmp_path / "tables/cohort.csv"
    words = "cohort", tmp_path / "scans", "--join", tmp_path / "ages.csv", "-o", table
    done = run(*words)
    assert done.code == 0 and "Found 2 subjects" in done.printed
    assert all(f"  {name}" in done.printed for name in (*others.split(), "c"))
    assert rows(table)[1]["image"] == "../scans/a/T1.nii"
    with collect_warnings() as notes:
        back = {s.id: s.values for s in read_cohort(table)}
    assert not notes and [values["age"] for values in back.values()] == [3, 2.5]
    assert back["007"]["t2"].resolve() == (tmp_path / "scans/a/dwi0.nii").resolve()
    assert run(*words).code == 0
    table.write_text("edited")
    assert "may hold your edits" in run(*words).said and table.read_text() == "edited"


def test_the_command_writes_a_tie_as_an_empty_cell(tmp_path):
    scans(tmp_path / "scans", "a/T1_1 a/T1_2 b/T1")
    done = run("cohort", tmp_path / "scans", "-o", tmp_path / "cohort.csv")
    assert done.code == 2 and "T1 of a: 2\n  a/T1_1.nii\n  a/T1_2.nii" in done.printed
    assert [row["image"] for row in rows(tmp_path / "cohort.csv")] == ["", "scans/b/T1.nii"]


def test_a_folder_that_links_to_itself_is_read_once(tmp_path):
    scans(tmp_path, "a/T1 b/T1")
    try:
        (tmp_path / "a/again").symlink_to(tmp_path)
    except OSError:
        pytest.skip("needs permission to make links")
    assert found(tmp_path) == ({"a": "a/T1", "b": "b/T1"}, "")
