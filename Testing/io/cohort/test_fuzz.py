"""Spoilt tables, sidecars and names give a cohort or an InputError. The cases are seeded.

Set BRAINNORM_FUZZ_CASES to try more than the usual few.
"""

import contextlib
import functools
import math
import os
import random
import re

import numpy as np
import pytest

from brainnorm import Image, InputError, read_cohort, write_image
from brainnorm.io.cohort import Request, read_measured_cohort, read_people, survey
from brainnorm.io.tables import read_table
from brainnorm.io.text import decimal_marks, parse_number
from brainnorm.problems import collect_warnings
from inputs.saving import dicom

CASES = int(os.environ.get("BRAINNORM_FUZZ_CASES", "60"))
PIECES = [
    *',;\t\n"#=.-_+()[]{}:|/\\²é ',
    *("", "n/a", "1e308", "-1", "0", "999", "null", "[]", "{}", "x" * 300, "[" * 2000),
    *("age", "months", "ml", "l", "icv", "sex", "subject", "session", "name", "volume", "label"),
    *("sub-", "ses-", ".long.", "person", "transform", "flair", "Measure:volume", "side", "t2"),
]
TABLES = {
    "wide": "Subj,Gender (1=m),Age (months),ICV (ml),Left Caudate,GM\na,1,30,1400,3.5,600\n"
    "b,f,2 y,1500,3.6,650\n",
    "long": "id,visit,Region,Volume,TIV (mm3)\na,1,CSF,5,9\na,1,Pons,6,9\na,2,csf,7,8\n",
    "sides": ",side,label,ROI,vol,scan_age\na,L,1,Pons,5,38\na,R,1,Pons,6,38\nb,,2,CSF,7,40\n",
    "slicer": "Segment,Voxel count,Volume mm3 (LM),Volume cm3 (CS)\nPons,5,9,0.01\nCSF,6,8,0.02\n",
    "export": "Measure:volume\tSex\tCSF\teTIV\nA1\tF\t5\t9\nA1.long.A\tF\t6\t8\n",
    "files": 'Code,T1w,flair,transform,person\na,a.nii,no,"w.nii|[a.mat,1]",p\nb,b.nii,f,b.h5,p\n',
}
DATASET = {
    "participants.tsv": "participant_id\tsession_id\tage\tsex\nsub-1\tses-a\t30\t1\n"
    "sub-1\tses-b\t40\t1\n",
    "participants.json": '{"age": {"Units": "months"}, "sex": {"Levels": {"1": {"a": "male"}}}}',
    "sessions.tsv": "participant_id\tsession_id\tscore\nsub-1\tses-a\t3\n",
    "sub-1/sub-1_sessions.tsv": "session_id\tage\nses-a\t31\nses-b\tn/a\n",
    "sub-1/ses-a/sub-1_ses-a_scans.tsv": "filename\tage\nanat/sub-1_ses-a_T1w.nii\t32\n",
    "sub-1/ses-a/anat/sub-1_ses-a_T1w.nii": "",
    "sub-1/ses-b/anat/sub-1_ses-b_T1w.nii": "",
}


def spoilt(text, chance):
    words = re.findall(r"\w+|\W", text)
    for _ in range(chance.randint(1, 4)):
        at = chance.randrange(len(words) + 1)
        words[at : at + chance.choice((0, 1, 1, 3))] = [chance.choice(PIECES + words)]
    return "".join(words)


def check(read):
    with collect_warnings(), contextlib.suppress(InputError):
        for subject in read():
            assert subject.id and 0 <= subject.values.get("age", 0) <= 130
            for row in subject.values.get("measurements", ()):
                assert 0 < row.volume_mm3 < math.inf


@pytest.mark.parametrize("kind", TABLES)
def test_a_spoilt_table(kind, tmp_path):
    path, chance = tmp_path / "a.csv", random.Random(kind)
    columns = {"subject": "Code"} if kind == "files" else None
    for _ in range(CASES):
        path.write_text(spoilt(TABLES[kind], chance), encoding="utf-8")
        check(lambda: read_measured_cohort(read_cohort(path, columns=columns)))
        check(lambda: read_people(path))
        check(lambda: read_cohort(path, join=path, exclude=spoilt("a,b", chance)))


def test_a_spoilt_bids_folder(tmp_path):
    chance = random.Random(0)
    for _ in range(2 * CASES):
        victim = chance.choice(list(DATASET)[:5])
        for name, text in DATASET.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(spoilt(text, chance) if name == victim else text, "utf-8")
        name = spoilt("ses-b_run-2_label-L_part-mag_T1w", chance).replace("/", "")[:100]
        (odd := tmp_path / f"sub-1/ses-b/anat/sub-1_{name}.nii").touch()
        check(lambda: read_cohort(tmp_path))
        odd.unlink()


def test_a_spoilt_freesurfer_folder(tmp_path):
    chance = random.Random(0)
    for case in range(CASES // 3):
        root = tmp_path / str(case)
        for name in ("A", "A1", "A1.long.A", re.sub("[^\\w.]", "", spoilt("B1.long.B", chance))):
            (root / f"x{name[:50]}x/stats").mkdir(parents=True, exist_ok=True)
            (root / f"x{name[:50]}x/stats/aseg.stats").touch()
        (root / "xAx/base-tps").write_text(spoilt("xA1x\nxA2x\n", chance), "utf-8")
        for source in (root, root / "*/stats/aseg.stats"):
            check(functools.partial(read_cohort, source))


def test_the_short_cut_for_plain_numbers_agrees_with_the_careful_reader(tmp_path):
    chance, path = random.Random(0), tmp_path / "a.csv"
    forms = ("7", "-0.5", "1.234", "12.50", "1234.567", "1,5", "1,234", "1.234.567", "n/a", "007")
    for _ in range(3 * CASES):
        cells = chance.choices(forms, k=3)
        path.write_text("\n".join(f"x;{cell}" for cell in ("v", *cells)))
        table = read_table(path)
        mark, shown = table.decimal_mark("v"), decimal_marks(cells)
        assert len(shown) != 1 or shown == {mark}
        assert table.parsed("v") == [parse_number(cell, mark) for cell in cells]


NAMES = [
    *("a", "b", "01", "T1", "T2", "t1_brain", "mask", "seg", "lesion", "anat", "raw", "patients"),
    *("visit1", "visit2", "2020-01-02", "sub-1", "old", "x (1)", "[", "é", "T1.nii"),
]


def test_in_any_tree_of_folders_each_scan_is_used_once_or_named(tmp_path):
    chance = random.Random(0)
    for case in range(3 * CASES):
        root, files = tmp_path / str(case), set()
        for _ in range(chance.randint(1, 8)):
            *folders, name = chance.choices(NAMES, k=chance.randint(1, 4))
            with contextlib.suppress(OSError):
                (file := root.joinpath(*folders, f"{name}.nii")).parent.mkdir(
                    parents=True, exist_ok=True
                )
                file.write_bytes(b"x")
                files.add(file)
        with collect_warnings(), contextlib.suppress(InputError):
            cohort, unused = survey(Request(root), chance.choice(("image", "labels", "gm")))
            used = [file for subject in cohort for file in subject.values.values()]
            tied = [file for own in cohort._ties.values() for file in own]
            named = {*used, *tied, *(thing.what for thing in unused)}
            assert len(set(used)) == len(used)
            assert not [file for file in files if named.isdisjoint([file, *file.parents])]


def test_spoilt_headers_and_sidecars_do_not_stop_the_search(tmp_path):
    chance = random.Random(0)
    scan = Image(np.arange(72, dtype=np.int16).reshape(6, 6, 2), np.eye(4))
    for uid in ("1.1", "1.2"):
        dicom(tmp_path / "a", scan, uid)
    for name in ("1.nii", "2.nrrd"):
        write_image(scan, tmp_path / "b" / name)
    (tmp_path / "b/1.json").write_text('{"EchoTime": 0.09, "ImageType": ["ORIGINAL"]}')
    whole = {file: file.read_bytes() for file in sorted(tmp_path.glob("*/*"))}
    for _ in range(CASES):
        victim = chance.choice(list(whole))
        content = bytearray(whole[victim])
        for _ in range(chance.randint(1, 6)):
            content[chance.randrange(len(content))] = chance.choice((0, 255, chance.randrange(256)))
        victim.write_bytes(content[: chance.choice((None, None, len(content) // 2))])
        with collect_warnings():
            assert survey(Request(tmp_path), "image")[0].ids == ["a", "b"]
        victim.write_bytes(whole[victim])
