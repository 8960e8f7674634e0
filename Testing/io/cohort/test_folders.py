import json

import pytest

from brainnorm import InputError, read_cohort
from brainnorm.io.cohort.people import entities_of, person_of
from brainnorm.io.tables.volumes import read_aseg_stats
from brainnorm.problems import collect_warnings


def scans(root, *names, under=""):
    """Each in the folder that BIDS gives its name."""
    for name in names:
        folders = [part for part in name.split("_") if part.startswith(("sub-", "ses-"))]
        write(root, "/".join([under or ".", *folders, "anat", f"{name}.nii.gz"]), "x")


def write(root, name, text):
    (root / name).parent.mkdir(parents=True, exist_ok=True)
    (root / name).write_text(text.replace("|", "\t") if isinstance(text, str) else json.dumps(text))


def read(source, column, **options):
    """Each subject's value, a file by its bare name, and all warnings as one text."""
    with collect_warnings() as notes:
        cohort = read_cohort(source, **options)
    values = [subject.values.get(column) for subject in cohort]
    return [getattr(v, "name", "").removesuffix(".nii.gz") or v for v in values], " ".join(notes)


@pytest.mark.parametrize(
    ("entry", "years"),
    [
        ({"Units": "months"}, 3),
        ({"units": "Month"}, 3),
        ({"Units": "days"}, 36 / 365.25),
        ({"Units": "years old", "Description": "Given to the month"}, 36),
        ({"Description": "Age in months at the scan"}, 3),
        ({"Description": "Age"}, 36),
        ({"Units": "gestational weeks"}, None),
        ({"Units": "weeks", "LongName": "Post-menstrual age"}, None),
        ({"Units": "decades"}, None),
    ],
)
def test_ages_follow_the_sidecars_unit(tmp_path, entry, years):
    scans(tmp_path, "sub-1_T1w")
    write(tmp_path, "participants.tsv", "participant_id|age\nsub-1|36")
    write(tmp_path, "participants.json", {"age": entry})
    for source in (tmp_path, tmp_path / "participants.tsv"):
        ages, notes = read(source, "age")
        assert ages == [pytest.approx(years)] and ("no age is used" in notes) == (years is None)


def test_a_sidecar_explains_codes_for_sex_and_a_broken_one_is_refused(tmp_path):
    write(tmp_path, "participants.tsv", "participant_id|sex\nsub-1|1\nsub-2|2")
    levels = {"1": "female", "2": {"Description": "Male"}}
    write(tmp_path, "participants.json", {"sex": {"Levels": levels}})
    assert read(tmp_path / "participants.tsv", "sex")[0] == ["F", "M"]
    write(tmp_path, "participants.json", '{"sex": ')
    with pytest.raises(InputError, match=r"participants\.json is not valid JSON"):
        read_cohort(tmp_path / "participants.tsv")


BY_SESSION = (
    "participant_id|session_id|age\nsub-1|ses-2|50\nsub-1|ses-1|30\nsub-2|ses-1|9\nsub-2|ses-2|7"
)


@pytest.mark.parametrize(
    "files",
    [
        {"participants.tsv": BY_SESSION},
        {"sessions.tsv": BY_SESSION},
        {"sub-1/sub-1_sessions.tsv": "session_id|age\nses-1|30\nses-2|50"},
        {
            "sub-1/sub-1_sessions.tsv": "session_id|age\nses-1|360\nses-2|600",
            "sessions.json": {"age": {"Units": "month"}},
        },
        {"sub-1/ses-2/sub-1_ses-2_scans.tsv": "filename|age\nanat/sub-1_ses-2_T1w.nii.gz|50\nx|1"},
    ],
)
def test_each_session_has_its_own_age(tmp_path, files):
    scans(tmp_path, "sub-1_ses-1_T1w", "sub-1_ses-2_T1w", "sub-2_ses-2_T1w")
    for name, text in {
        "participants.tsv": "participant_id|age\nsub-1|30\nsub-2|7",
        **files,
    }.items():
        write(tmp_path, name, text)
    ages, notes = read(tmp_path, "age")
    assert ages == [30, 50, 7] and "3 subjects are scans of 2 people" in notes
    assert "same age" not in notes


def test_a_session_with_no_age_of_its_own_does_not_silently_take_the_firsts(tmp_path):
    scans(tmp_path, "sub-1_ses-1_T1w", "sub-1_ses-2_T1w")
    write(tmp_path, "participants.tsv", "participant_id|age|sex\nsub-1|30|F")
    assert "All scans of sub-1 have the same age" in read(tmp_path, "age")[1]
    for rest in ("\nses-2|n/a", ""):
        write(tmp_path, "sub-1/sub-1_sessions.tsv", f"session_id|age\nses-1|30{rest}")
        assert read(tmp_path, "age")[0] == [30, None] and read(tmp_path, "sex")[0] == ["F", "F"]


@pytest.mark.parametrize(
    ("column", "names", "chosen", "said"),
    [
        ("image", "part-imag_T1w part-mag_T1w part-phase_T1w", "part-mag_T1w", ""),
        ("image", "part-phase_T1w T2w", None, ""),
        ("image", "ce-gad_T1w run-1_T1w", "run-1_T1w", "one was chosen"),
        ("image", "ce-gad_T1w", "ce-gad_T1w", "contrast agent"),
        ("image", "run-10_T1w run-2_T1w", "run-2_T1w", "one was chosen"),
        ("image", "echo-1_T1w echo-2_T1w rec-rms_T1w", "rec-rms_T1w", "one was chosen"),
        ("image", "inv-1_MP2RAGE UNIT1", "UNIT1", ""),
        ("image", "UNIT1 T1w", "T1w", ""),
        ("t2", "T1w inplaneT2", "inplaneT2", ""),
        ("t2", "T2w inplaneT2", "T2w", ""),
        ("flair", "T1w acq-3d_FLAIR", "acq-3d_FLAIR", ""),
        ("mask", "run-1_T1w run-2_desc-brain_mask", None, ""),
        ("mask", "T1w desc-ribbon_mask label-L_mask mod-T1w_defacemask", None, ""),
        ("labels", "T1w desc-lesion_dseg", None, ""),
        ("lesion_mask", "T1w label-lesion_roi", "label-lesion_roi", ""),
        ("lesion_mask", "T1w T1w_label-lesion_roi", "T1w_label-lesion_roi", ""),
        ("lesion_mask", "T1w label-L_desc-T1lesion_mask", "label-L_desc-T1lesion_mask", ""),
        ("lesion_mask", "T1w T2w_desc-lesion_mask", "T2w_desc-lesion_mask", "another scan"),
        ("lesion_mask", "T1w space-MNI152NLin6Asym_label-L_mask", None, "are not used"),
    ],
)
def test_the_right_file_is_chosen(tmp_path, column, names, chosen, said):
    scans(tmp_path, *(f"sub-1_{name}" for name in names.split()))
    found, notes = read(tmp_path, column)
    assert found == [chosen and f"sub-1_{chosen}"] and (said in notes if said else not notes)


def test_subjects_take_the_same_acquisition_and_never_different_kinds_of_labels(tmp_path):
    scans(tmp_path, "sub-1_acq-fast_T1w", *(f"sub-{n}_acq-mprage_T1w" for n in "123"))
    scans(tmp_path, "sub-1_desc-aparcaseg_dseg", "sub-3_dseg")
    scans(tmp_path, "sub-1_desc-aseg_dseg", "sub-2_desc-aseg_dseg")
    assert read(tmp_path, "image")[0][0] == "sub-1_acq-mprage_T1w"
    assert read(tmp_path, "labels")[0] == ["sub-1_desc-aseg_dseg", "sub-2_desc-aseg_dseg", None]


def test_a_lesion_mask_is_found_among_the_derivatives(tmp_path):
    scans(tmp_path, "sub-1_ses-a_T1w", "sub-1_ses-b_FLAIR")
    scans(tmp_path, "sub-1_ses-a_desc-lesion_mask", under="derivatives/lesions")
    found, notes = read(tmp_path, "lesion_mask")
    assert found == ["sub-1_ses-a_desc-lesion_mask"] and "derivatives" in notes


def test_some_of_a_datasets_subject_folders_may_be_given(tmp_path):
    scans(tmp_path, "sub-1_T1w", "sub-2_T1w", "sub-30_T1w")
    write(tmp_path, "participants.tsv", "participant_id|Alter\nsub-1|10\nsub-2|20\nsub-30|30")
    assert read(tmp_path / "sub-?", "age", columns={"age": "Alter"})[0] == [10, 20]
    assert read(tmp_path / "sub-30", "image")[0] == ["sub-30_T1w"]


@pytest.mark.filterwarnings("ignore::brainnorm.BrainNormWarning")
def test_entities_are_those_that_pybids_reads(tmp_path):
    layout = pytest.importorskip("bids.layout")
    scans(tmp_path, "sub-A1_ses-pre_acq-fast_rec-norm_T1w")
    (subject,) = read_cohort(tmp_path)
    theirs = layout.parse_file_entities(subject.values["image"])
    names = {"sub": "subject", "ses": "session", "acq": "acquisition", "rec": "reconstruction"}
    assert entities_of(subject) == {short: theirs[name] for short, name in names.items()}


def test_the_t2s_of_a_real_dataset_are_found(data):
    found, notes = read(data / "ucla-bids", "t2")
    assert [name.endswith("_inplaneT2") for name in found] == [True] * 6 and not notes


def freesurfer(root, *names):
    for name in names:
        write(root, f"{name}/stats/aseg.stats", "x")
        if name.endswith("base"):
            write(root, f"{name}/base-tps", f"{name[0]}1\n{name[0]}2\n")


@pytest.mark.parametrize("pattern", ["", "*"])
def test_a_longitudinal_freesurfer_folder_is_its_longitudinal_runs(tmp_path, pattern):
    runs = [f"{person}{n}.long.{person}base" for person in "AB" for n in "12"]
    freesurfer(tmp_path, *runs, "A1", "A2", "Abase", "B1", "B2", "Bbase", "C1", "fsaverage")
    with collect_warnings() as notes:
        assert read_cohort(tmp_path / pattern).ids == runs
    assert "having none: C1." in notes[0] and "4 subjects are scans of 2 people" in notes[1]


def test_before_the_longitudinal_runs_a_base_is_no_subject_but_tells_who_is_who(tmp_path):
    freesurfer(tmp_path, "A1", "A2", "Abase", "C1")
    write(tmp_path, "C1/scripts/recon-all.error", "")
    with collect_warnings() as notes:
        assert [person_of(s) for s in read_cohort(tmp_path)] == ["Abase", "Abase", "C1"]
    assert "ended with an error for C1" in notes[0]


def test_older_freesurfers_names_for_whole_volumes_are_the_newer_ones(tmp_path):
    write(
        tmp_path,
        "aseg.stats",
        "# Measure IntraCranialVol, ICV, Intracranial Volume, 1500000.0, mm^3\n"
        "# Measure Cortex, CortexVol Total cortical gray matter volume, 450000.0, mm^3\n"
        "# ColHeaders SegId Volume_mm3 StructName\n",
    )
    found = {row.name: row.volume_mm3 for row in read_aseg_stats(tmp_path / "aseg.stats")}
    assert found == {"EstimatedTotalIntraCranialVol": 1.5e6, "CortexVol": 4.5e5}
