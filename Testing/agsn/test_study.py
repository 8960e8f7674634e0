import csv

import numpy as np
import pytest
import SimpleITK as sitk
from scipy import stats

from brainnorm import Image, InputError, Segmentation, Subject
from brainnorm.agsn import Settings, normalize, principal_axes
from brainnorm.io.tables import write_table
from helpers.label_shapes import block_subjects, blocks, box_mesh, ellipsoid, rigid

SPACINGS = np.array([(1, 1, 1), (1.1, 0.9, 1.05), (0.95, 1.2, 0.9), (1.2, 1.1, 1.1)])
STANDARDIZING = Settings(method="shape-standardizing")


def factors(result):
    return np.array([[row["sx"], row["sy"], row["sz"]] for row in result.factors])


def reasons(result):
    return dict(zip(result.subjects["subject"], result.subjects["reason"], strict=True))


def volume_table(path, volumes, **columns):
    """A long table from a (subjects, structures) array. Labels count from 1."""
    lines = [",".join(["subject", "label", "volume_mm3", *columns])]
    for (n, m), volume in np.ndenumerate(volumes):
        lines.append(
            ",".join(map(str, [f"s{n}", m + 1, volume, *(c[n] for c in columns.values())]))
        )
    path.write_text("\n".join(lines))
    return path


def test_the_lpba40_table_is_reproduced_to_one_cubic_millimetre(data):
    result = normalize(data / "lpba40/measurements.csv", Settings(reference="1000"))
    rows = {row["name"]: row for row in result.structures}
    for name, expected in {
        "L caudate": (2972, 558, 474),
        "R caudate": (2856, 623, 546),
        "L putamen": (4249, 531, 480),
        "L hippocampus": (3907, 528, 349),
        "R hippocampus": (4120, 527, 414),
        "brainstem": (29590, 3365, 2379),
    }.items():
        found = [rows[name][column] for column in ("mean_mm3", "sd_mm3", "scaled_sd_mm3")]
        assert found == pytest.approx(expected, abs=0.5)
    assert np.mean(result.factors["volume_factor"]) == pytest.approx(1.0087, abs=5e-5)
    structures = [row for row in result.structures if row["label"] != 1000]
    assert np.mean([row["variance_removed"] for row in structures]) == pytest.approx(
        0.29, abs=0.005
    )
    assert max(abs(row["mean_change"]) for row in structures) == pytest.approx(0.0074, abs=5e-5)
    distances = [row["mean"] for row in result.sizes if row["name"] == "R hippocampus"][:3]
    assert distances == pytest.approx([4.87, 8.70, 2.82], abs=0.005)


def test_a_table_without_directions_scales_only_the_distances_that_it_can(data):
    settings = Settings(reference="1000", method="shape-standardizing")
    result = normalize(data / "lpba40/measurements.csv", settings)
    scaled = {(row["label"] == 1000, row["scaled_distance_y_mm"]) for row in result.measurements}
    assert {distance for reference, distance in scaled if not reference} == {None}
    assert np.ptp([distance for reference, distance in scaled if reference]) < 1e-9
    assert "no axis directions" in result.warnings[0]


def test_adding_up_a_table_that_holds_a_total_is_warned_of(data):
    assert "may contain the others" in normalize(data / "lpba40/measurements.csv").warnings[0]


def test_shape_preserving_factors_give_every_reference_the_mean_volume():
    result = normalize(block_subjects(SPACINGS))
    volumes = SPACINGS.prod(axis=1)
    np.testing.assert_allclose(factors(result).T, [np.cbrt(volumes.mean() / volumes)] * 3)
    assert result.structures["variance_removed"] == pytest.approx([1, 1, 1])


def test_shape_standardizing_factors_give_every_reference_the_mean_distances():
    expected = SPACINGS.mean(axis=0) / SPACINGS
    np.testing.assert_allclose(
        factors(normalize(block_subjects(SPACINGS), STANDARDIZING)), expected
    )
    isotropic = normalize(
        block_subjects(SPACINGS), Settings(method="shape-standardizing", isotropic=True)
    )
    np.testing.assert_allclose(factors(isotropic).T, [np.cbrt(expected.prod(axis=1))] * 3)


def test_oblique_distances_and_areas_scale_by_the_appendix_equations():
    shape = ellipsoid((6, 12, 4), degrees=(0, 0, 30))
    given = [(1, 1, 1), (1.5, 0.7, 1.1)]
    cohort = [
        Subject(n, {"labels": shape, **dict(zip(("sx", "sy", "sz"), s, strict=True))})
        for n, s in enumerate(given)
    ]
    result = normalize(cohort, Settings(method="converted"))
    row, (sx, sy, sz) = result.measurements.rows[1], factors(result)[1]
    a, b = (
        np.array([row[f"axis_{axis}_{part}"] for part in "ras"]) * row[f"distance_{axis}_mm"]
        for axis in "xz"
    )
    assert row["scaled_distance_x_mm"] == pytest.approx(np.linalg.norm(a * [sx, sy, sz]))
    assert row["scaled_area_xz_mm2"] == pytest.approx(
        np.linalg.norm(np.cross(a, b) * [sy * sz, sx * sz, sx * sy])
    )


def test_each_group_is_normalized_on_its_own():
    together = normalize(block_subjects(SPACINGS, group="abab"))
    np.testing.assert_allclose(
        factors(together)[1::2], factors(normalize(block_subjects(SPACINGS[1::2])))
    )
    assert together.structures["group"] == list("aaabbb")


def test_the_reference_may_be_a_name_a_mask_or_a_column_of_sizes():
    sizes = np.array([1.0, 1.1, 0.9, 1.3])
    masks = [blocks((size, 1, 1)) for size in sizes]
    cohort = block_subjects(SPACINGS, icv_ml=1500 * sizes, mask=masks)
    for reference in ("ICV_ml", "mask"):
        found = normalize(cohort, Settings(reference=reference)).factors["volume_factor"]
        assert found == pytest.approx(sizes.mean() / sizes)
    named = normalize(cohort, Settings(reference="left_*,7"), names={2: "Left caudate"})
    assert named.factors["reference_size"] == pytest.approx(84 * SPACINGS.prod(axis=1))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"reference": "1,3"}, "No subject has a structure '3'"),
        ({"reference": "left caudat"}, "Did you mean Left caudate"),
        ({"reference": "icv", "method": "shape-standardizing"}, "size but no shape"),
        ({"method": "converted"}, "needs the columns sx"),
        ({"method": "best"}, "no method 'best'"),
        ({"group_by": "site"}, "has no `site`"),
    ],
)
def test_settings_that_cannot_work_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        normalize(
            block_subjects(SPACINGS, icv=[1, 2, 3, 4]),
            Settings(**settings),
            names={2: "Left caudate"},
        )


def test_a_subject_without_a_usable_size_fails_and_is_left_out_of_the_mean():
    result = normalize(
        block_subjects(SPACINGS, icv=[1.0, None, "big", 1.5]), Settings(reference="icv")
    )
    assert result.subjects["status"] == ["ok", "failed", "failed", "ok"]
    assert result.factors["volume_factor"] == pytest.approx([1.25, 1.25 / 1.5])
    assert set(result.structures["n"]) == {2}


def test_an_absent_structure_is_missing_not_zero_and_a_gap_in_the_reference_is_warned_of():
    lacking = blocks().with_data(np.where(blocks().data == 7, 0, blocks().data))
    result = normalize([*block_subjects(SPACINGS), Subject("gap", {"labels": lacking})])
    row = result.structures.rows[2]
    assert (row["n"], row["mean_mm3"]) == (4, pytest.approx(60 * SPACINGS.prod(axis=1).mean()))
    assert "lacks 7" in reasons(result)["gap"]


def test_exact_makes_every_mean_exact_in_every_group():
    sizes = [1.0, 1.4, 0.7, 1.1]
    cohort = block_subjects(SPACINGS, icv=sizes, group="aabb")
    loose, exact = (
        normalize(cohort, Settings(reference="icv", exact=flag)) for flag in (False, True)
    )
    assert loose.structures["scaled_mean_mm3"] != pytest.approx(loose.structures["mean_mm3"])
    assert exact.structures["scaled_mean_mm3"] == pytest.approx(
        exact.structures["mean_mm3"], rel=1e-12
    )
    assert exact.sizes["scaled_mean"] == pytest.approx(exact.sizes["mean"], rel=1e-12)


@pytest.mark.parametrize(
    ("degrees", "warning"), [(30, "30° from the world's"), (60, "more than 45°")]
)
def test_a_tilted_head_is_flagged_and_its_own_axes_put_it_right(degrees, warning):
    cohort = block_subjects(SPACINGS)
    cohort[1] = Subject("s1", {"labels": blocks(SPACINGS[1], rigid((degrees, 0, 0), (50, 0, 9)))})
    assert warning in reasons(normalize(cohort, STANDARDIZING))["s1"]

    result = normalize(cohort, Settings(method="shape-standardizing", own_axes=True))
    np.testing.assert_allclose(factors(result), SPACINGS.mean(axis=0) / SPACINGS)
    labels = cohort[1].values["labels"]
    scaled = Image(labels.data > 0, result.transforms["s1"].matrix @ labels.voxel_to_world)
    (before,), (after,) = principal_axes(labels.with_data(labels.data > 0)), principal_axes(scaled)
    widths = np.sqrt((np.array([12, 18, 8]) ** 2 - 1) / 12) * SPACINGS.mean(axis=0)
    assert sorted(after[f"distance_{axis}_mm"] for axis in "xyz") == pytest.approx(sorted(widths))
    for axis in "xyz":
        assert after[f"center_{axis}_mm"] == pytest.approx(before[f"center_{axis}_mm"])


def test_segments_are_matched_by_name_whatever_their_numbers():
    first = Segmentation((blocks(),), {1: "rest", 2: "small", 7: "large"})
    renumbered = blocks().with_data(np.array([0, 2, 7, 0, 0, 0, 0, 1])[blocks().data])
    second = Segmentation((renumbered,), {2: "rest", 7: "Small", 1: "large"})
    result = normalize([Subject("a", {"labels": first}), Subject("b", {"labels": second})])
    assert result.structures["name"] == ["rest", "small", "large"]
    assert result.structures["sd_mm3"] == [0, 0, 0]


def test_a_surfaces_area_and_volume_are_scaled_triangle_by_triangle():
    meshes = [box_mesh(spacing * [4, 9, 2], np.eye(4)) for spacing in SPACINGS]
    result = normalize(block_subjects(SPACINGS, mesh_box=meshes), STANDARDIZING)
    x, y, z = SPACINGS.mean(axis=0) * [4, 9, 2]
    rows = [row for row in result.measurements if row["name"] == "box"]
    assert [row["scaled_area_surface_mm2"] for row in rows] == pytest.approx(
        [2 * (x * y + x * z + y * z)] * 4
    )
    assert [row["scaled_volume_mm3"] for row in rows] == pytest.approx([x * y * z] * 4)


def write_matrix(path, subject_to_template):
    """In each format's own direction and coordinates."""
    rows = [" ".join(f"{v:.10f}" for v in row) for row in subject_to_template]
    if path.suffix == ".mat":  # From an input stored in A, S, L order to a template in L, A, S.
        flip, order = np.diag([-1, 1, 1, 1]), np.eye(4)[:, [1, 2, 0, 3]]
        np.savetxt(path, flip @ subject_to_template @ flip @ order)
    elif path.suffix == ".xfm":
        matrix = "\n".join(rows[:3])
        path.write_text(
            f"MNI Transform File\n\nTransform_Type = Linear;\nLinear_Transform =\n{matrix};\n"
        )
    else:
        lps = np.diag([-1, -1, 1, 1])
        template_to_subject = lps @ np.linalg.inv(subject_to_template) @ lps
        itk = sitk.AffineTransform(template_to_subject[:3, :3].ravel(), template_to_subject[:3, 3])
        sitk.WriteTransform(itk, path)
    return path


@pytest.mark.parametrize("ending", ["mat", "xfm", "tfm", "h5"])
def test_conventional_matrices_convert_to_the_shape_standardizing_factors(tmp_path, ending):
    fits = [np.diag([*(1.1, 1.09, 1.15) / s, 1]) @ rigid((8, -5, 3), (4, 5, 6)) for s in SPACINGS]
    paths = [write_matrix(tmp_path / f"{n}.{ending}", fit) for n, fit in enumerate(fits)]
    result = normalize(block_subjects(SPACINGS, transform=paths), Settings(method="converted"))
    np.testing.assert_allclose(factors(result), SPACINGS.mean(axis=0) / SPACINGS, rtol=1e-6)
    assert not result.warnings


@pytest.mark.parametrize("ending", ["mat", "xfm"])
@pytest.mark.parametrize("degrees", [(25, 0, 0), (-15, 10, 20)])
def test_converted_factors_and_scaled_sizes_do_not_depend_on_pose(tmp_path, ending, degrees):
    sheared = np.eye(4) + 0.04 * np.eye(4, k=1)
    fits = [np.diag([*(1.1, 1.09, 1.15) / s, 1]) @ sheared for s in SPACINGS]

    def scaled(pose):
        heads = [
            Subject(
                n,
                {
                    "labels": blocks(spacing, pose if n == 2 else np.eye(4)),
                    "transform": write_matrix(
                        tmp_path / f"{n}.{ending}", fit @ np.linalg.inv(pose) if n == 2 else fit
                    ),
                },
            )
            for n, (spacing, fit) in enumerate(zip(SPACINGS, fits, strict=True))
        ]
        result = normalize(heads, Settings(method="converted"))
        return factors(result), [result.measurements[f"scaled_distance_{a}_mm"] for a in "xyz"]

    for turned, upright in zip(scaled(rigid(degrees, (5, 0, 9))), scaled(np.eye(4)), strict=True):
        np.testing.assert_allclose(turned, upright, rtol=1e-6)


def test_transforms_in_the_wrong_direction_are_noticed_and_can_be_inverted(tmp_path):
    paths = [write_matrix(tmp_path / f"{n}.xfm", np.diag([*s, 1])) for n, s in enumerate(SPACINGS)]
    cohort = block_subjects(SPACINGS, transform=paths)
    assert "may be inverted" in normalize(cohort, Settings(method="converted")).warnings[0]
    result = normalize(cohort, Settings(method="converted", invert_transforms=True))
    np.testing.assert_allclose(factors(result), SPACINGS.mean(axis=0) / SPACINGS)


@pytest.mark.parametrize("name", ["talairach.xfm", "talairach.xfm.lta"])
def test_real_talairach_transforms_convert_to_the_ratio_of_etiv(data, name):
    cohort = [
        Subject(
            s,
            {
                "stats": data / f"tables/aseg-stats/{s}/aseg.stats",
                "transform": data / f"transforms/talairach/{s}/{name}",
            },
        )
        for s in ("sub-001", "sub-005")
    ]
    first, second = normalize(cohort, Settings(method="converted")).factors["volume_factor"]
    assert second / first == pytest.approx(1_626_504 / 1_426_475, rel=1e-4)


def test_aseg_stats_files_give_their_structures_and_etiv(data):
    result = normalize(data / "tables/aseg-stats", Settings(reference="eTIV"))
    assert result.factors["reference_size"] == pytest.approx([1_626_504, 1_426_475], abs=1)
    names = dict(zip(result.structures["label"], result.structures["name"], strict=True))
    assert names[17] == "Left-Hippocampus"
    assert not {"5th-Ventricle", "SurfaceHoles", "BrainSegVol-to-eTIV"} & set(names.values())


def test_an_asegstats2table_export_is_scaled_by_its_brain_volume(data):
    path = data / "tables/ixi/IXI_asegstats.tsv"
    with path.open() as file:
        rows = list(csv.DictReader(file, delimiter="\t"))
    brain, caudate = (
        np.array([float(row[key]) for row in rows]) for key in ("BrainSegVol", "Left-Caudate")
    )
    (found,) = (row for row in normalize(path).structures if row["name"] == "Left-Caudate")
    assert found["scaled_sd_mm3"] == pytest.approx(np.std(caudate * brain.mean() / brain, ddof=1))


def test_our_own_measurements_give_the_same_result_again(tmp_path):
    first = normalize(block_subjects(SPACINGS, group="aabb"), STANDARDIZING)
    write_table(first.measurements, tmp_path / "m.csv")
    again = normalize(tmp_path / "m.csv", STANDARDIZING)
    np.testing.assert_allclose(factors(again), factors(first), rtol=1e-7)
    assert again.measurements["scaled_area_xy_mm2"] == pytest.approx(
        first.measurements["scaled_area_xy_mm2"]
    )


def simulated_volumes(seed, subjects=30, structures=6):
    random = np.random.default_rng(seed)
    brain = random.uniform(0.83, 1.17, (subjects, 1))
    return 1000 * np.hstack([300 * brain, brain * random.normal(1, 0.04, (subjects, structures))])


def test_the_statistics_agree_with_scipy(tmp_path):
    volumes = simulated_volumes(0)
    volumes[3, 2] = np.nan
    result = normalize(
        volume_table(tmp_path / "a.csv", volumes, group="ab" * 15), Settings(reference="1")
    )
    a, b = volumes[::2], volumes[1::2]
    for prefix, (first, second) in {
        "": (a, b),
        "relative_": (a[:, 1:] / a[:, :1], b[:, 1:] / b[:, :1]),
    }.items():
        p = stats.ttest_ind(first, second, equal_var=False, nan_policy="omit").pvalue
        assert result.comparisons[f"{prefix}p"][-len(p) :] == pytest.approx(p)
        assert result.comparisons[f"{prefix}q"][-len(p) :] == pytest.approx(
            stats.false_discovery_control(p)
        )

    (row,) = (row for row in result.structures if (row["group"], row["label"]) == ("b", 3))
    known = np.delete(b, 1, axis=0)
    assert row["r_squared"] == pytest.approx(
        stats.pearsonr(known[:, 0], known[:, 2]).statistic ** 2
    )
    assert row["mean_factor"] + row["covariance_term"] == pytest.approx(1 + row["mean_change"])
    (pair,) = (
        r for r in result.correlations if (r["group"], r["label_a"], r["label_b"]) == ("b", 2, 3)
    )
    assert pair["scaled_r"] == pytest.approx(
        stats.pearsonr(*(known[:, 1:3] / known[:, :1]).T).statistic
    )


def test_outlying_subjects_and_volumes_are_named(tmp_path):
    volumes = simulated_volumes(1)
    volumes[4, 3] *= 1.6
    volumes[9] /= 1000
    result = normalize(volume_table(tmp_path / "a.csv", volumes), Settings(reference="1"))
    assert (result.outliers.rows[0]["subject"], result.outliers.rows[0]["label"]) == ("s4", 4)
    assert [subject for subject, reason in reasons(result).items() if reason] == ["s9"]
