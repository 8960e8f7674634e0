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
    write(tmp_path, "participants.tsv", "participant_id|sex\nsub-1|M\nsub-2|H\nsub-3|X")
    levels = {"M": "Female participant", "H": "males", "X": "not male"}
    write(tmp_path, "participants.json", {"sex": {"Levels": levels}})
    assert read(tmp_path / "participants.tsv", "sex")[0] == ["F", "M", "X"]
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


def test_a_person_with_no_age_in_sessions_tsv_keeps_that_of_participants_tsv(tmp_path):
    scans(tmp_path, "sub-1_ses-1_T1w", "sub-2_ses-1_T1w")
    write(tmp_path, "participants.tsv", "participant_id|age\nsub-1|30\nsub-2|7")
    write(tmp_path, "sessions.tsv", "participant_id|session_id|age\nsub-1|ses-1|31")
    write(tmp_path, "sub-2/sub-2_sessions.tsv", "")
    assert read(tmp_path, "age")[0] == [31, 7]


def test_sessions_with_no_unit_take_that_of_the_participants_and_say_so(tmp_path):
    scans(tmp_path, "sub-1_ses-1_T1w")
    write(tmp_path, "participants.json", {"age": {"Units": "months"}})
    write(tmp_path, "sessions.json", {"age": {"Description": "Age at the visit"}})
    write(tmp_path, "sub-1/sub-1_sessions.tsv", "session_id|age\nses-1|36")
    ages, notes = read(tmp_path, "age")
    assert ages == [3] and "state no unit" in notes
    write(tmp_path, "sessions.json", {"age": {"Units": "year"}})
    assert read(tmp_path, "age") == ([36], "")


def test_newborns_weeks_of_gestation_are_not_taken_for_years(tmp_path):
    scans(tmp_path, "sub-1_ses-26700_T2w")
    write(tmp_path, "sub-1/sub-1_sessions.tsv", "session_id|scan_age\n26700|37.71")
    ages, notes = read(tmp_path, "age")
    assert ages == [None] and "--column age=scan_age" in notes
    assert read(tmp_path, "age", columns={"age": "scan_age"}) == ([37.71], "")


def test_a_column_that_says_who_has_a_scan_does_not_replace_the_file(tmp_path):
    scans(tmp_path, "sub-1_T1w", "sub-1_T2w", "sub-1_FLAIR", "sub-2_T1w")
    rows = "participant_id|T1w|T2|FLAIR|lesion_mask\nsub-1|1|1|yes|no\nsub-2|1|0|no|no"
    write(tmp_path, "participants.tsv", rows)
    found = [read(tmp_path, column)[0] for column in ("t2", "flair", "lesion_mask")]
    assert found == [["sub-1_T2w", None], ["sub-1_FLAIR", None], [None, None]]


@pytest.mark.parametrize(
    ("column", "names", "chosen", "said"),
    [
        ("image", "part-imag_T1w part-mag_T1w part-phase_T1w", "part-mag_T1w", "Passed over"),
        ("image", "part-phase_T1w T2w", None, "Passed over"),
        ("image", "ce-gad_T1w run-1_T1w", "run-1_T1w", "one was chosen"),
        ("image", "ce-gad_T1w", "ce-gad_T1w", "contrast agent"),
        ("image", "run-10_T1w run-2_T1w", "run-2_T1w", "one was chosen"),
        ("image", "echo-1_T1w echo-2_T1w rec-rms_T1w", "rec-rms_T1w", "one was chosen"),
        ("image", "inv-1_MP2RAGE UNIT1", "UNIT1", "Passed over"),
        ("image", "UNIT1 T1w", "T1w", "Passed over"),
        ("image", "desc-brain_T1w desc-preproc_T1w", "desc-preproc_T1w", "one was chosen"),
        ("t2", "T1w inplaneT2", "inplaneT2", ""),
        ("t2", "T2w inplaneT2", "T2w", "Passed over"),
        ("flair", "T1w acq-3d_FLAIR", "acq-3d_FLAIR", ""),
        ("mask", "run-1_T1w run-2_desc-brain_mask", None, "Passed over"),
        ("mask", "T1w desc-ribbon_mask label-L_mask mod-T1w_defacemask", None, "Passed over"),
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
def test_scans_entities_and_ages_are_those_that_pybids_finds(tmp_path):
    bids = pytest.importorskip("bids")
    write(tmp_path, "dataset_description.json", {"Name": "a", "BIDSVersion": "1.9.0"})
    write(tmp_path, "participants.tsv", "participant_id|sex\nsub-A1|F\nsub-01|M\nsub-1|F")
    for n, person in enumerate(("sub-A1", "sub-01", "sub-1")):
        rows = f"session_id|age\nses-pre|{20 + n}\nses-post|{30 + n}"
        write(tmp_path, f"{person}/{person}_sessions.tsv", rows)
        for visit in (f"{person}_ses-pre", f"{person}_ses-post")[: 1 + (n > 0)]:
            parts = (f"acq-fast_rec-norm_part-{part}_T1w" for part in ("imag", "mag"))
            scans(tmp_path, *(f"{visit}_{name}" for name in (*parts, "inplaneT2", "PDw")))
    scans(tmp_path, "sub-9_T1w", under="sourcedata")
    scans(tmp_path, "sub-1_ses-pre_desc-preproc_T1w", under="derivatives/other")

    layout, cohort = bids.BIDSLayout(tmp_path), read_cohort(tmp_path)
    for column, query in {
        "image": {"suffix": "T1w", "part": "mag"},
        "t2": {"suffix": "inplaneT2"},
    }.items():
        theirs = layout.get(**query, return_type="filename")
        assert sorted(str(s.values[column]) for s in cohort) == sorted(theirs) and len(theirs) == 5
    sessions = layout.get_collections("subject", merge=True).to_df()
    ages = sessions.set_index(["subject", "session"])["age"]
    names = {"sub": "subject", "ses": "session", "acq": "acquisition", "rec": "reconstruction"}
    for subject in cohort:
        theirs = layout.parse_file_entities(subject.values["image"])
        assert entities_of(subject) == {k: theirs[v] for k, v in (names | {"part": "part"}).items()}
        assert subject.values["age"] == ages[theirs["subject"], theirs["session"]]


def test_the_t2s_of_a_real_dataset_are_found(data):
    found, notes = read(data / "ucla-bids", "t2")
    assert [name.endswith("_inplaneT2") for name in found] == [True] * 6 and not notes


def freesurfer(root, *names):
    for name in names:
        write(root, f"{name}/stats/aseg.stats", "x")
        if name.endswith("base"):
            write(root, f"{name}/base-tps", f"{name[0]}1\n{name[0]}2\n")


@pytest.mark.parametrize("pattern", ["", "*", "*/stats/aseg.stats"])
def test_a_longitudinal_freesurfer_folder_is_its_longitudinal_runs(tmp_path, pattern):
    runs = [f"{person}{n}.long.{person}base" for person in "AB" for n in "12"]
    freesurfer(tmp_path, *runs, "A1", "A2", "Abase", "B1", "B2", "Bbase", "C1", "fsaverage")
    with collect_warnings() as notes:
        assert read_cohort(tmp_path / pattern).ids == runs
    assert "left out: C1." in notes[0] and "4 subjects are scans of 2 people" in notes[-1]


def test_before_the_longitudinal_runs_a_base_is_no_subject_but_tells_who_is_who(tmp_path):
    freesurfer(tmp_path, "A1", "A2", "Abase", "C1")
    write(tmp_path, "C1/scripts/recon-all.error", "")
    with collect_warnings() as notes:
        assert [person_of(s) for s in read_cohort(tmp_path)] == ["Abase", "Abase", "C1"]
    assert "ended with an error for C1" in notes[0]


def test_a_base_of_fastsurfer_is_no_subject(tmp_path):
    freesurfer(tmp_path, "A1", "A2", "A")
    write(tmp_path, "A/base-tps.fastsurfer", "A1\nA2\n")
    assert read(tmp_path, "person")[0] == ["A", "A"]


def test_an_atlas_that_a_pattern_matches_is_left_out_with_a_note(tmp_path):
    for name in ("a", "b", "fsaverage"):
        write(tmp_path, f"{name}/mri/aseg.mgz", "x")
    with collect_warnings() as notes:
        assert read_cohort(tmp_path / "*/mri/aseg.mgz").ids == ["a", "b"]
    assert "files of fsaverage are left out" in notes[0]
    assert len(read_cohort(tmp_path / "fsaverage/mri/aseg.mgz")) == 1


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
