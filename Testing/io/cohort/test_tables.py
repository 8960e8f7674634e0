import csv

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from brainnorm import BrainNormWarning, InputError, Table, read_cohort, write_image
from brainnorm.io.cohort import read_measured_cohort
from brainnorm.io.filenames import file_name_for
from brainnorm.io.tables import read_table, write_table
from brainnorm.problems import collect_warnings
from helpers.label_shapes import blocks

CLEAN = (
    "subject,labels,group,age,icv\n007,maps/a.nii,Zürich,31.5,1500.25\n7,maps/b.nii,Bern,40,1400\n"
)
GERMAN = CLEAN.replace(",", ";").replace("31.5", "31,5")


def cohort_of(folder, content):
    path = folder / "cohort.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_cohort(path)


def expected(folder):
    return [
        ("007", {"labels": folder / "maps/a.nii", "group": "Zürich", "age": 31.5, "icv": 1500.25}),
        ("7", {"labels": folder / "maps/b.nii", "group": "Bern", "age": 40, "icv": 1400}),
    ]


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        CLEAN.replace("\n", "\r"),
        GERMAN.replace("1500.25", "1500,25"),
        GERMAN.replace("1500.25", "1.500,25").replace("1400", "1.400"),
        "sep=;\n" + GERMAN.replace("1500.25", "1 500,25"),
        CLEAN.replace("1500.25", '"1,500.25"'),
        "Our study, 2026\n\n" + CLEAN,
        "Subject,,,,\n" + CLEAN.replace("\n7", "\n\n,,,,\n7") + ",,,,\n",
        CLEAN.replace("subject,labels,group", " Subject , LABELS,Group"),
        CLEAN.replace("/", "\\"),
        CLEAN.replace("\n", ",,\n"),
    ],
)
def test_a_table_saved_another_way_gives_the_same_cohort(tmp_path, content):
    assert [(s.id, s.values) for s in cohort_of(tmp_path, content)] == expected(tmp_path)


def test_a_windows_code_page_is_read_with_a_warning(tmp_path):
    with pytest.warns(BrainNormWarning, match="Windows-1252"):
        cohort = cohort_of(tmp_path, CLEAN.encode("cp1252"))
    assert [(s.id, s.values) for s in cohort] == expected(tmp_path)


def test_a_workbook_gives_the_same_cohort(tmp_path):
    book = openpyxl.Workbook()
    for row in (
        ["Our study"],
        [],
        ["Subject", "Labels", "Group", "Age", "ICV"],
        [7, "maps\\a.nii", "Zürich", 31.5, 1500.25],
        [7.0, "maps/b.nii", "Bern", 40, 1400],
    ):
        book.active.append(row)
    book.active["A4"].number_format = "000"
    book.save(tmp_path / "a.xlsx")
    assert [(s.id, s.values) for s in read_cohort(tmp_path / "a.xlsx")] == expected(tmp_path)


def test_a_number_that_could_be_read_two_ways_is_refused(tmp_path):
    (subject,) = cohort_of(tmp_path, "subject\ticv\na\t1,500")
    with pytest.raises(InputError, match="'1,500', which is not a plain number"):
        subject.number("icv")
    with pytest.raises(InputError, match=r"line 2: '1,500'.*decimal or a thousands"):
        read_table(tmp_path / "cohort.csv").numbers("icv")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("subject,age\na,1\na,2", "repeats the subject a"),
        ("subject,age\na,1\nA,2", "letter case"),
        ("name,age\na,1", "no `subject` column"),
        ("subject,age\n,1", "line 2 has no subject"),
        ("subject,age\na,1\nb,1,5\nc,2", "line 3 has more cells"),
        ("subject,age,Age\na,1,2", "age twice"),
        ('subject,age\n"a,1\nb,2\n', "never closed"),
        ("subject,age\n", "no subjects"),
        ("\n\n", "is empty"),
    ],
)
def test_a_faulty_table_is_refused_with_its_cause(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        cohort_of(tmp_path, content)


@pytest.mark.parametrize(
    ("cells", "levels"),
    [("M f", "M F"), ("male Female", "M F"), ("1 2", "1 2"), ("0.0 1", "0 1")],
)
def test_sex_is_read_without_guessing_what_codes_mean(tmp_path, cells, levels):
    cohort = cohort_of(tmp_path, "subject,sex\na,{}\nb,{}".format(*cells.split()))
    assert [subject.values["sex"] for subject in cohort] == levels.split()


def test_each_awkward_age_follows_its_rule_and_is_noted(tmp_path):
    with collect_warnings() as notes:
        cohort = cohort_of(tmp_path, "subject,age\na,89+\nb,20-25\nc,n/a\nd,old\ne,999\nf,30 y")
    assert [subject.values.get("age") for subject in cohort] == [89, 22.5, None, None, None, 30]
    for note in ("bound: a (89+)", "midpoint: b (20-25)", "missing for: c", "d (old), e (999)"):
        assert note in " ".join(notes)


def test_real_participant_tables_are_read(data):
    with collect_warnings():
        ranges, open_ended, unknown = (
            [
                s.values.get("age")
                for s in read_cohort(data / f"tables/participants/{name}/participants.tsv")
            ]
            for name in ("mrs_fmrs", "genetics_ukbb", "ds000248")
        )
    assert (ranges[0], max(open_ended), unknown) == (37.5, 89, [None, None])


def test_ids_stay_text_in_csv_cells(tmp_path):
    ids = ["=1+1", "@a", "-x", "'=b", "../x", "<b>", "007", "-5"]
    write_table(Table.from_columns({"subject": ids}), tmp_path / "a.csv")
    with (tmp_path / "a.csv").open() as file:
        assert [row["subject"] for row in csv.DictReader(file)][:3] == ["'=1+1", "'@a", "'-x"]
    assert read_cohort(tmp_path / "a.csv").ids == ids


@given(
    st.lists(
        st.text(min_size=1) | st.sampled_from(["../x", "..", "a/b", "a%2Fb", "NUL", "x" * 300]),
        unique=True,
    )
)
def test_each_id_gets_a_harmless_file_name_of_its_own(ids):
    names = [file_name_for(subject) for subject in ids]
    assert len(set(names)) == len(ids)
    for name in names:
        assert not set(name) & set('/\\:*?"<>|\0')
        assert not name.startswith(".")
        assert name != "NUL"
        assert len(name.encode()) <= 120


def touch(root, *names):
    for name in names:
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text("x")


@pytest.mark.filterwarnings("ignore::brainnorm.BrainNormWarning")
def test_a_bids_folder_gives_native_files_sessions_and_covariates(tmp_path):
    touch(
        tmp_path,
        "sub-01/anat/sub-01_T1w.nii.gz",
        "sub-01/anat/sub-01_T1w.json",
        "sub-01/anat/sub-01_space-MNI152_dseg.nii.gz",
        "sub-02/ses-a/anat/sub-02_ses-a_T1w.nii",
        "sub-02/ses-a/anat/sub-02_ses-a_dseg.nii",
        "sub-02/ses-b/anat/sub-02_ses-b_T2w.nii",
        "sub-emptyroom/meg/x.fif",
    )
    (tmp_path / "participants.tsv").write_text("participant_id\tage\nsub-01\t20\nsub-02\t30")
    found = {s.id: (sorted(s.values), s.values["age"]) for s in read_cohort(tmp_path)}
    assert found == {
        "sub-01": (["age", "image"], 20),
        "sub-02_ses-a": (["age", "image", "labels"], 30),
        "sub-02_ses-b": (["age", "t2"], 30),
    }


def test_a_freesurfer_folder_skips_atlases_and_never_mixes_kinds_of_labels(tmp_path):
    both = [f"{s}/mri/{name}.mgz" for s in ("a", "fsaverage") for name in ("aseg", "aparc+aseg")]
    touch(tmp_path, *both, "b/mri/aseg.mgz")
    found = {s.id: s.values["labels"].name for s in read_cohort(tmp_path)}
    assert found == {"a": "aseg.mgz", "b": "aseg.mgz"}


def test_bare_files_are_named_by_file_or_else_by_folder(tmp_path):
    for name in ("x/seg.nii.gz", "y/seg.nii.gz", "y/other.seg.nrrd"):
        write_image(blocks(), tmp_path / name)
    assert read_cohort(tmp_path / "y").ids == ["other", "seg"]
    assert read_cohort([tmp_path / "*" / "seg.nii.gz"]).ids == ["x", "y"]


def test_a_joined_table_is_paired_by_id_not_by_order(tmp_path):
    (tmp_path / "more.csv").write_text("subject,icv_ml\n7,2\n007,1")
    cohort = cohort_of(tmp_path, CLEAN)
    assert [s.number("icv_ml") for s in cohort.join(tmp_path / "more.csv")] == [1, 2]
    (tmp_path / "more.csv").write_text("subject,icv_ml\nsub-07,2")
    with pytest.raises(InputError, match="shares no subject"):
        cohort.join(tmp_path / "more.csv")


def test_a_remark_with_a_comma_does_not_make_thousands_of_decimals(tmp_path):
    (tmp_path / "a.tsv").write_text("x\tsites\n12.345\t1,2\n-54.321\t3")
    with pytest.raises(InputError, match=r"line 2: '12\.345'"):
        read_table(tmp_path / "a.tsv").numbers("x")


def test_a_total_row_is_left_out_with_a_note(tmp_path):
    (tmp_path / "a.csv").write_text("Measure:volume,Putamen\na,5\nb,7\nMean,6\nTotal,12")
    with pytest.warns(BrainNormWarning, match="'(Total|Mean)' is a summary row"):
        assert read_measured_cohort(tmp_path / "a.csv").ids == ["a", "b"]
    assert cohort_of(tmp_path, "subject,image\nmean,mean.nii").ids == ["mean"]


def test_a_group_is_one_however_it_is_capitalized_or_spaced(tmp_path):
    with pytest.warns(BrainNormWarning, match="'old men' as 'Old men'"):
        cohort = cohort_of(tmp_path, "subject,group\na,Old men\nb,old\xa0men\nc,Young")
    assert [subject.text("group") for subject in cohort] == ["Old men", "Old men", "Young"]


def test_a_column_of_files_may_name_a_folder_of_digits_or_hold_volumes(tmp_path):
    (tmp_path / "007").mkdir()
    first, second = cohort_of(tmp_path, "subject,surfaces,gm\na,007,612.5\nb,008,700")
    assert [s.values["surfaces"].name for s in (first, second)] == ["007", "008"]
    assert first.number("gm") == 612.5
    with pytest.raises(InputError, match=r"`gm` is the number 612\.5"):
        first.image("gm")


def test_a_joined_table_s_paths_are_relative_to_itself(tmp_path):
    touch(tmp_path, "ants/list.csv")
    (tmp_path / "ants/list.csv").write_text("subject,transform_ants\n007,a.h5\n7,b.h5")
    joined = cohort_of(tmp_path, CLEAN).join(tmp_path / "ants/list.csv")
    assert joined.subjects[0].values["transform_ants"] == tmp_path / "ants/a.h5"


def test_a_workbook_with_a_formatted_far_corner_and_a_side_note_is_read(tmp_path):
    book = openpyxl.Workbook()
    for row in (["subject", "age"], ["a", 30, None, "ask again"]):
        book.active.append(row)
    book.active["XFD20000"].number_format = "0.00"
    book.save(tmp_path / "a.xlsx")
    assert [(s.id, s.values) for s in read_cohort(tmp_path / "a.xlsx")] == [("a", {"age": 30})]
