import csv

import pytest

from brainnorm import Cohort, InputError, Subject, read_cohort
from brainnorm.cli import main, parser_for
from brainnorm.io.cohort.people import person_of, repeated_people
from brainnorm.problems import collect_warnings

pytestmark = pytest.mark.filterwarnings("ignore::brainnorm.BrainNormWarning")
IDS = "sub-01_ses-a sub-01_ses-b sub-02 sub-010"


def cohort_of(ids):
    return Cohort(tuple(map(Subject, ids.split())))


@pytest.mark.parametrize(
    ("ids", "rows", "joined"),
    [
        ("sub-01 sub-02", "02,,2 01,,1", [1, 2]),
        ("01 02", "sub-02,,2 sub-01,,1", [1, 2]),
        ("sub-A1", "a1,,1", [1]),
        ("sub-01 sub-02", "01,,9 sub-01,,1 02,,2", [1, 2]),
        ("sub-01 01 02", "01,,1 02,,2", [None, 1, 2]),
        ("sub-01 sub-02", "1,,9 02,,2", [None, 2]),
        ("sub-01_T1w sub-02_ses-a_run-1_T1w", "01,,1 02,,2", [1, 2]),
        ("sub-01 sub-02", "sub-01_T1w,,1 sub-02_run-1,,2 sub-02_run-2,,3", [1, None]),
        ("sub-01_ses-a sub-01_ses-b", "01,,1", [1, 1]),
        ("sub-01_ses-a sub-01_ses-b", "01,b,2 01,a,1", [1, 2]),
        ("sub-01_ses-01 sub-01_ses-02", "01,2,2 01,1,1", [1, 2]),
        ("sub-01_ses-a sub-01_ses-b", "sub-01,ses-a,1", [1, None]),
        ("sub-01_ses-a sub-01_ses-b", "01,,1 01_ses-b,,2", [1, 2]),
        ("sub-01_ses-a_run-1 sub-01_ses-a_run-2", "sub-01_ses-a_run-1,,1", [1, None]),
        ("sub-01 sub-02", "01,a,8 01,b,9 02,a,2", [None, 2]),
        ("sub-control_01 sub-control_02", "sub-control_01,,1", [1, None]),
        ("A1.long.A A2.long.A B1.long.B", "A1,,1 A2,,2 B,,3", [1, 2, 3]),
        ("sub-1_ses-a.long.sub-1 sub-1_ses-b.long.sub-1", "1,a,1 1,b,2", [1, 2]),
    ],
)
def test_rows_are_joined_only_where_that_is_unambiguous(tmp_path, ids, rows, joined):
    (tmp_path / "a.csv").write_text("\n".join(["subject,session,score", *rows.split()]))
    found = [s.values.get("score") for s in cohort_of(ids).join(tmp_path / "a.csv")]
    assert found == joined


def test_a_table_may_list_visits_and_then_says_that_people_repeat(tmp_path):
    (tmp_path / "a.csv").write_text("subject,visit,age\na,1,30\na,2,32\nb,1,40")
    with collect_warnings() as notes:
        cohort = read_cohort(tmp_path / "a.csv")
    assert cohort.ids == ["a_ses-1", "a_ses-2", "b"] and list(repeated_people(cohort)) == ["a"]
    assert len(notes) == 1 and "3 subjects are scans of 2 people" in notes[0]
    with collect_warnings() as notes:
        read_cohort(tmp_path / "a.csv", exclude="a_ses-2")
    assert not notes


def test_a_column_may_say_who_is_who(tmp_path):
    (tmp_path / "a.csv").write_text("subject,person\nx,007\ny,7\nz,007")
    assert [person_of(s) for s in read_cohort(tmp_path / "a.csv")] == ["007", "7", "007"]


@pytest.mark.parametrize(
    ("options", "kept"),
    [
        ({"subjects": "sub-010, sub-02"}, "sub-02 sub-010"),
        ({"subjects": ["02", "01_ses-b"]}, "sub-01_ses-b sub-02"),
        ({"exclude": "01"}, "sub-02 sub-010"),
        ({"exclude": "02 010"}, "sub-01_ses-a sub-01_ses-b"),
        ({"subjects": "01", "exclude": ["sub-01_ses-a"]}, "sub-01_ses-b"),
        ({"exclude": []}, IDS),
    ],
)
def test_subjects_are_chosen_by_id_or_by_person(options, kept):
    assert read_cohort(cohort_of(IDS), **options).ids == kept.split()


def test_a_list_may_be_a_file_and_an_id_may_hold_a_comma(tmp_path):
    (tmp_path / "bad.txt").write_text("# moved\r\nDoe, J\r\n\r\nb\r\n", encoding="utf-16")
    subjects = [Subject(name) for name in ("Doe, J", "b", "c")]
    assert read_cohort(subjects, exclude=tmp_path / "bad.txt").ids == ["c"]
    (tmp_path / "good.csv").write_text("Subject\nb\nc\n")
    assert read_cohort(subjects, subjects=tmp_path / "good.csv").ids == ["b", "c"]
    assert read_cohort(subjects, subjects="Doe, J").ids == ["Doe, J"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"exclude": "02,03"}, "no subject 03 to exclude"),
        ({"subjects": "2"}, "no subject 2 to use"),
        ({"subjects": "02", "exclude": "02"}, "No subject is left"),
        ({"subjects": ""}, "No subject is left"),
    ],
)
def test_a_mistyped_list_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        read_cohort(cohort_of(IDS), **options)


@pytest.mark.parametrize(
    "command",
    [
        "run",
        "label",
        "normalize",
        "agsn",
        "cranium",
        "segment",
        "template",
        "lifespan fit",
        "csm normalize",
    ],
)
def test_each_cohort_command_checks_the_choice_before_any_work(command, tmp_path, capsys):
    (tmp_path / "a.csv").write_text("subject,image,age\na,a.nii,30")
    words = [*command.split(), str(tmp_path / "a.csv"), "-o", str(tmp_path / "out")]
    for option, value in (("--subjects", "zz"), ("--exclude", "zz"), ("--column", "age=zz")):
        assert main([*words, option, value]) == 2 and "zz" in capsys.readouterr().err
    with pytest.raises(SystemExit):
        parser_for(words).parse_args([*words, "--column", "age"])


def test_a_command_uses_only_the_chosen_subjects(tmp_path):
    (tmp_path / "a.csv").write_text(
        "Code,Hippocampus (mm3),Kopf\na,3000,1000\nb,4000,8000\nc,1,1\nd,1,1\ne,1,1"
    )
    options = "--column subject=Code --column icv_ml=Kopf --subjects a,b,c --subjects d"
    words = [*options.split(), "--exclude", "c,d", "--jobs", "1", "-o", str(tmp_path / "out")]
    assert main(["agsn", str(tmp_path / "a.csv"), *words]) == 0
    rows = list(csv.DictReader((tmp_path / "out/factors.csv").read_text().splitlines()))
    assert [row["subject"] for row in rows] == ["a", "b"]
    assert float(rows[0]["sx"]) / float(rows[1]["sx"]) == pytest.approx(2)
