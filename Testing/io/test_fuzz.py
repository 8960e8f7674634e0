"""Spoilt files give a result or an InputError that names them, quickly and in little memory.

The cases are seeded. Set BRAINNORM_FUZZ_CASES to try more than the usual few.
"""

import contextlib
import os
import random
import re
import signal
import tracemalloc
from pathlib import Path

import nibabel
import numpy as np
import openpyxl
import pytest
import SimpleITK as sitk
from hypothesis import given
from hypothesis import strategies as st

from brainnorm import InputError, Mesh, Points, Table, apply, read_image, write_image
from brainnorm.agsn.catalogue import Catalogue
from brainnorm.csm.sites.table import arrange, read_sites
from brainnorm.io.cohort import demographics, read_measured_cohort
from brainnorm.io.cortex import values as cortex_values
from brainnorm.io.labels.names import LabelNames, read_label_names
from brainnorm.io.points import read_points, write_points
from brainnorm.io.surfaces import read_mesh, write_mesh
from brainnorm.io.tables import read_table, write_table
from brainnorm.io.tables.volumes import read_aseg_stats
from brainnorm.io.text import parse_number, read_text
from brainnorm.io.transforms import read_transform, write_transform
from brainnorm.io.transforms.chains import chain_in_cell
from brainnorm.lifespan import read_model
from brainnorm.lifespan.priors import read_people
from brainnorm.problems import collect_warnings
from brainnorm.space.transform import affine_of
from helpers.foreign_transforms import field_file, fnirt_coefficients, nodes_mm, spm_sn
from helpers.known_transforms import texture
from inputs.saving import enhanced_dicom, frames_of

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::RuntimeWarning")]
CASES = int(os.environ.get("BRAINNORM_FUZZ_CASES", "40"))
MOST_BYTES, MOST_CPU_SECONDS = 200e6, 5
PIECES = [
    *(bytes([letter]) for letter in b",;\t\n\r\"'#=. -+09e[]{}:\\/*\0\xff"),
    *(b"nan", b"inf", b"1e999", b"1e308", b"-1", b"99999999999", b"null", b"[]", b"n/a", b"sep="),
    *(b"\x7f\xff\xff\xff", b"\x80\0\0\0", b"\xff\xfe", "²\u2028é".encode(), b"subject", b"label"),
]
SAVED_MODEL = Path(__file__).parents[1] / "lifespan/saved_model_1.npz"
GRID = texture((4, 5, 6))
SHIFTS = np.sin(nodes_mm(GRID) / 20)
MESH = Mesh(np.eye(4, 3) * 30, np.array([[0, 2, 1], [0, 1, 3], [0, 3, 2], [1, 2, 3]]))
POINTS = Points(("AC", "b", "c"), [[1, 2, 3], [np.nan] * 3, [-4.5, 50, 6]])
VOLUME = (
    "valid = 1\nfilename = a\nvolume = 9 9 9\nvoxelsize = 1 1 1\n"
    "xras = -1 0 0\nyras = 0 0 -1\nzras = 0 1 0\ncras = 1 2 3\n"
)
MATRIX = "1 0.1 0 4\n0 1 0 5\n0 0 1 6\n"


def workbook(path):
    book = openpyxl.Workbook()
    for row in (["subject", "age"], ["a", 30], [7, 41.5]):
        book.active.append(row)
    book.save(path)


def annotation(path):
    colours = np.array([[1, 2, 3, 0], [4, 5, 6, 0]])
    nibabel.freesurfer.write_annot(path, np.array([0, 1, 1, 0]), colours, ["a", "b"])


def patch(path):
    rows = np.array(list(enumerate(MESH.vertices_mm, 1)), [("n", ">i4"), ("at", ">f4", 3)])
    path.write_bytes(np.array([-1, 4], ">i4").tobytes() + rows.tobytes())


def sites(path):
    return arrange(read_sites(path), str(path))


def transform(path):
    return read_transform(path, GRID, GRID)


def moved(path):
    return apply(path, POINTS, fixed=GRID, moving=GRID)


def electrodes(sidecar):
    table = sidecar.with_name("a_electrodes.tsv")
    table.write_text("name\tx\ty\tz\na\t1\t2\t3")
    return read_points(table)


SAMPLES = {
    "cohort.csv": (
        read_measured_cohort,
        'subject,labels,group,age,sex,icv\n007,a.nii,"x,y",89+,M,1.5\nb,7,z,20-25,2,"1,5"\n',
    ),
    "cohort.xlsx": (read_measured_cohort, workbook),
    "people.tsv": (read_people, "Title\nage\tsex\n30,5\tf\n>=70 y\tmale\n"),
    "long.csv": (read_measured_cohort, "subject;group;label;volume_ml\na;x;1;2,5\na;x;2;3\n"),
    "export.txt": (read_measured_cohort, "Measure:volume age CSF eTIV\na 30 5.5 9\nb 40 6 8\n"),
    "aseg.stats": (
        read_aseg_stats,
        "# Measure a, eTIV, b, 15.5, mm^3\n# NRows 1\n# ColHeaders SegId Volume_mm3 StructName\n"
        "4 7.5 CSF\n",
    ),
    "sites.csv": (
        sites,
        "subject,site,method,x,y,z,language,error_type,space,coordinate_system\n"
        "a,1,acpc,1,2,3,yes,,MNI305,LPS\na,1,m,1,2,3,yes,2,MNI152,\nb,1,m,4,5,6,no,0,,RAS\n",
    ),
    "names.txt": (read_label_names, "# LUT\n1 Left a 1 2 3 0\n2 b 1 2 3 0 # c\n"),
    "snap.label": (read_label_names, '1 1 2 3 1 1 1 "Left a"\n'),
    "names.csv": (read_label_names, "label,name\n1,a\n2,b\n"),
    "groups.csv": (read_label_names, "1,a,1\n2,b\n500,both,1,2\n"),
    **{
        f"points.{ending}": (read_points, lambda path: write_points(POINTS, path))
        for ending in ("fcsv", "mrk.json", "csv")
    },
    "a_coordsystem.json": (
        electrodes,
        '{"iEEGCoordinateSystem": "ACPC", "iEEGCoordinateUnits": "m"}',
    ),
    "fsl.mat": (transform, MATRIX + "0 0 0 1\n"),
    "a.aff12.1D": (transform, "# DICOM-to-DICOM\n" + MATRIX.replace("\n", " ")),
    "a.xfm": (
        transform,
        f"MNI Transform File\nTransform_Type = Linear;\nLinear_Transform =\n{MATRIX};",
    ),
    "a.lta": (
        transform,
        f"type = 0\nnxforms = 1\n1 4 4\n{MATRIX}0 0 0 1\n"
        f"src volume info\n{VOLUME}dst volume info\n{VOLUME}",
    ),
    "a.tfm": (
        transform,
        "Transform: CompositeTransform_double_3_3\nTransform: Euler3DTransform_double_3_3\n"
        "Parameters: 0.1 0 0 1 2 3\nFixedParameters: 4 5 6 0\n"
        "Transform: AffineTransform_double_3_3\nParameters: 1 0 0 0 1 0 0 0 1 4 5 6\n"
        "FixedParameters: 0 0 0\nTransform: DisplacementFieldTransform_double_3_3\n"
        "Parameters: 1 2 3\nFixedParameters: 1 1 1 0 0 0 1 1 1 1 0 0 0 1 0 0 0 1\n",
    ),
    "register.dat": (transform, f"bert\n2\n2.2\n0.15\n{MATRIX}0 0 0 1\nround\n"),
    "mrtrix.txt": (transform, f"# command_history: mrregister\n{MATRIX}"),
    "hexadecimal.mat": (transform, MATRIX.replace("0.1", "0x1.8p-4") + "0 0 0 0x1p+0\n"),
    "y_a.nii": (moved, lambda path: field_file(path, GRID, nodes_mm(GRID), descrip="Deformation")),
    "fnirt.nii": (moved, lambda path: field_file(path, GRID, SHIFTS, (3,), intent_code=2006)),
    "afni.nii": (moved, lambda path: field_file(path, GRID, SHIFTS, extension=4)),
    "itk.nii": (moved, lambda path: field_file(path, GRID, SHIFTS, intent_code=1007)),
    "coefficients.nii": (
        moved,
        lambda path: fnirt_coefficients(path, GRID, SHIFTS[:3, :3, :4], np.eye(4)),
    ),
    "a_sn.mat": (moved, lambda path: spm_sn(path, GRID, GRID, SHIFTS[:2, :2, :2])),
    "itk.mat": (transform, lambda path: sitk.WriteTransform(sitk.AffineTransform(3), path)),
    "peaks.tsv": (
        read_points,
        "Cluster Index\tZ\tx\ty\tz\tunit\tspace\tdefined\n1\t5.2\t-42\t18\t22\tcm\tMNI\t1\n",
    ),
    "enhanced.dcm": (
        read_image,
        lambda path: enhanced_dicom(path, frames_of(GRID, RescaleSlope=2)),
    ),
    **{
        f"image.{ending}": (read_image, lambda path: write_image(GRID, path))
        for ending in ("nii", "mgh", "nrrd", "mha")
    },
    "model.npz": (read_model, lambda path: path.write_bytes(SAVED_MODEL.read_bytes())),
    "lh.gii": (read_mesh, lambda path: write_mesh(MESH, path)),
    "lh.pial": (read_mesh, lambda path: write_mesh(MESH, path, GRID)),
    "lh.annot": (lambda path: cortex_values.read_parcellation(path, 4), annotation),
    "lh.sulc": (
        lambda path: cortex_values.read_vertex_values(path, 4),
        lambda path: nibabel.freesurfer.write_morph_data(path, np.arange(4.0)),
    ),
    "lh.patch": (lambda path: cortex_values.read_patch(path, MESH), patch),
}


def spoilt(content, chance):
    """Cut, or with up to three of its words or bytes replaced, repeated or joined by others."""
    for _ in range(chance.randint(1, 3)):
        words = [found.span() for found in re.finditer(rb"[\w.]+|(?<=\n).*\n", content)]
        start = chance.randrange(len(content) + 1)
        end = start + chance.choice([0, 1, 4, len(content)])
        if words and chance.random() < 0.5:
            start, end = chance.choice(words)
        piece = chance.choice([*PIECES, *[content[start:end][:200]] * 5, b"", chance.randbytes(1)])
        times = 20_000 // (len(piece) + 1) if chance.random() < 0.1 else chance.randint(1, 2)
        content = content[:start] + piece * times + content[end:]
    return content


@contextlib.contextmanager
def bounded():
    """The limit on time is a thousand times the usual, and catches only runaway work."""

    def stop(*_):
        pytest.fail("The parser does not finish.")

    if timed := hasattr(signal, "setitimer"):
        before = signal.signal(signal.SIGVTALRM, stop)
        signal.setitimer(signal.ITIMER_VIRTUAL, MOST_CPU_SECONDS)
    tracemalloc.start()
    try:
        with collect_warnings():
            yield
        assert tracemalloc.get_traced_memory()[1] < MOST_BYTES
    finally:
        tracemalloc.stop()
        if timed:
            signal.setitimer(signal.ITIMER_VIRTUAL, 0)
            signal.signal(signal.SIGVTALRM, before)


@pytest.mark.parametrize("name", SAMPLES)
def test_a_spoilt_file_is_read_or_refused_by_name(name, tmp_path):
    (read, sample), path = SAMPLES[name], tmp_path / name
    with collect_warnings():
        path.write_bytes(sample.encode()) if isinstance(sample, str) else sample(path)
        assert read(path) is not None
    content = path.read_bytes()
    for case in range(CASES):
        path.write_bytes(spoilt(content, random.Random(f"{name} {case}")))
        with bounded():
            try:
                read(path)
            except InputError as error:
                assert str(tmp_path) in str(error)


def test_a_spoilt_spec_selects_known_labels_or_is_refused():
    catalogue = Catalogue(LabelNames({1: "Left a", 2: "a" * 40}, {"both": frozenset({1, 2})}))
    catalogue.names |= {1: "", 2: "", 30: "c"}
    for case in range(5 * CASES):
        spec = spoilt(b"1-2, 30;left*,both,*a*a", random.Random(case)).decode(errors="replace")
        with bounded(), contextlib.suppress(InputError):
            assert set() < catalogue.select(spec) <= {1, 2, 30}


def test_a_spoilt_chain_names_files_or_is_refused(tmp_path):
    for case in range(5 * CASES):
        cell = spoilt(b"[a.mat,1] | w.nii.gz; b.h5", random.Random(case)).decode(errors="replace")
        with bounded(), pytest.raises(InputError):
            read_transform(chain_in_cell(cell, tmp_path.joinpath))


def test_only_the_star_is_special_in_a_pattern():
    catalogue = Catalogue(LabelNames({1: "Area [a] left", 2: "Area a left", 3: "Why? so"}, {}))
    catalogue.names |= dict.fromkeys((1, 2, 3), "")
    assert catalogue.select("area [a]*") == {1}
    assert catalogue.select("*?*") == {3}


def test_a_spoilt_age_is_plausible_or_missing_and_a_sex_stays_a_level():
    for case in range(5 * CASES):
        chance = random.Random(case)
        cell = spoilt(chance.choice([b"20.5 - 25 y", b">= 89", b"89+", b"male"]), chance)
        cell = cell.decode(errors="replace").strip() or None
        with bounded():
            (age,) = demographics.ages_years(["a"], [cell], chance.choice([".", ",", None]))
            assert age is None or 0 <= age <= 130
            assert bool(demographics.sexes([cell])[0]) == bool(cell)


@pytest.fixture(scope="module")
def scratch(tmp_path_factory):
    return tmp_path_factory.mktemp("round-trips")


# Readers trim cells, and compose accents.
WORDS = st.text("ab07 ,;\t\n\"'=+-@#.<>\\é語", min_size=1).filter(lambda text: text == text.strip())
NUMBERS = st.floats(-1e6, 1e6)


@given(st.text(min_size=1).filter(lambda text: not set(text) & set("\0\x1a\ufeff")), st.data())
def test_text_comes_back_from_any_marked_encoding(scratch, text, data):
    encoding = data.draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32"]))
    (scratch / "a.txt").write_bytes(text.encode(encoding))
    assert read_text(scratch / "a.txt") == text


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_a_number_comes_back_with_either_decimal_mark(value):
    assert parse_number(repr(value)) == parse_number(repr(value).replace(".", ","), ",") == value


@given(st.lists(st.tuples(WORDS, NUMBERS, WORDS), min_size=1))
def test_a_table_comes_back(scratch, rows):
    write_table(Table.from_rows(("subject", "x", "note"), rows), scratch / "a.csv")
    table = read_table(scratch / "a.csv", ["subject"])
    assert list(zip(table["subject"], table["note"], strict=True)) == [row[::2] for row in rows]
    assert table.numbers("x") == pytest.approx([row[1] for row in rows], rel=1e-9)


@pytest.mark.parametrize("name", ["a.fcsv", "a.mrk.json", "a.csv", "a.tsv"])
@given(st.lists(st.tuples(WORDS, st.tuples(NUMBERS, NUMBERS, NUMBERS)), min_size=1))
def test_points_come_back(scratch, name, rows):
    points = Points(*zip(*rows, strict=True))
    with collect_warnings():
        write_points(points, scratch / name)
        found = read_points(scratch / name)
    assert found.names == points.names
    np.testing.assert_allclose(found.positions_mm, points.positions_mm, rtol=1e-9)


@given(st.lists(st.floats(-0.3, 0.3), min_size=9, max_size=9), st.tuples(*[NUMBERS] * 3))
def test_a_matrix_comes_back(scratch, changes, shift):
    matrix = affine_of(np.eye(3) + np.reshape(changes, (3, 3)), np.array(shift))
    write_transform(matrix, scratch / "a.tfm")
    np.testing.assert_allclose(read_transform(scratch / "a.tfm").matrix, matrix.matrix, atol=1e-9)
