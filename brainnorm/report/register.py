"""The report of `brainnorm register`."""

from collections.abc import Collection, Sequence

import numpy as np

from brainnorm.io.tables import Table
from brainnorm.registration import Registration, Settings
from brainnorm.registration.landmarks import LandmarkFit
from brainnorm.report import slices
from brainnorm.report.page import Block, Column, Grid, Page, Picture, Section
from brainnorm.report.wording import MATCHES, SOFTWARE, TRANSFORMS, joined, paragraph
from brainnorm.space.image import Array, Image
from brainnorm.space.transform import Affine, Transform, affine_of, linear_part, turn_degrees

_WARPS = {
    "smooth": "The warp was a sum of sine waves under a penalty on bending energy",
    "diffeomorphic": "The warp was composed of small smooth steps, from coarse to fine",
}
_ACPC_METHODS = (
    f"With {SOFTWARE}, a rigid transform was computed from three landmarks. It took the anterior "
    "commissure to the origin, the posterior commissure to the axis straight behind it, and a "
    "midline point above them to the plane x = 0."
)
# Further apart than this, the scans would hardly share a picture.
_APART_MM = 60


def page(
    result: Registration | LandmarkFit,
    fixed: Image | None,
    moving: Image | None,
    warnings: Sequence[str],
    given: Collection[str] = (),
) -> Page:
    """`given` names the further inputs that the fit had, such as 'fixed_mask' or 'initial'."""
    sections = []
    if fixed and moving:
        sections.append(Section("Alignment", [_overlays(fixed, moving, result.fixed_to_moving)]))
    elif moving:
        sections.append(Section("Alignment", [_against_axes(moving, result.fixed_to_moving)]))

    title, headlines = "Registration", []
    if isinstance(result, Registration):
        kind, methods = result.settings.transform, _image_methods(result.settings, given)
        lead = f"The moving scan was aligned to the fixed one by {TRANSFORMS[kind]}."
        headlines.append((f"{result.quality:.2f}", "quality of the linear fit (0 to 1)"))
    elif result.transform == "acpc":
        title, kind, methods = "AC-PC alignment", "rigid", _ACPC_METHODS
        lead = "AC is now the origin, PC lies straight behind it, and the midline is at x = 0."
    else:
        kind, count = result.transform, len(result.names)
        lead = f"{count} pairs of landmarks were aligned by {TRANSFORMS[kind]}."
        methods = (
            f"{TRANSFORMS[kind].capitalize()} was fitted to {count} pairs of landmarks by least "
            f"squares, with {SOFTWARE}. The root-mean-square distance between them was then "
            f"{result.rms_mm:.2f} mm."
        )
        headlines.append((f"{result.rms_mm:.2f} mm", "RMS distance between landmarks"))
        sections.append(Section("Landmarks", _landmarks(result)))

    moving_to_fixed = linear_part(result.fixed_to_moving).inverse()
    linear = moving_to_fixed.matrix[:3, :3]
    headlines.append((f"{turn_degrees(linear):.1f}°", "rotation"))
    if kind != "rigid":
        headlines.append((f"× {np.linalg.det(linear):.3f}", "change of volume, by the linear part"))
    return Page(
        title=title,
        lead=lead,
        headlines=[
            ("Flagged" if result.warnings else "Not flagged", "by the checks for a bad fit"),
            *headlines,
        ],
        warnings=warnings,
        sections=[*sections, Section("Transform", _matrix(moving_to_fixed))],
        methods=methods,
    )


def _image_methods(settings: Settings, given: Collection[str]) -> str:
    levels_mm = settings.coarsest_mm, settings.finest_mm
    is_warp = settings.transform in _WARPS
    masked = [side for side in ("fixed", "moving") if f"{side}_mask" in given]
    return paragraph(
        f"The moving scan was registered to the fixed scan by {TRANSFORMS[settings.transform]}, "
        f"with {SOFTWARE}.",
        "initial" in given and "The fit started from a given transform.",
        "fixed_landmarks" in given and "The fit started from a least-squares fit of landmarks.",
        f"The linear fit maximized {MATCHES[settings.method]}.",
        is_warp and f"{_WARPS[settings.transform]}, and maximized local correlation.",
        levels_mm != (Settings.coarsest_mm, Settings.finest_mm)
        and (is_warp or settings.method == "local")
        and "Its levels of detail were limited to {:g} to {:g} mm.".format(*levels_mm),
        masked and f"Voxels were weighted by a mask of the {joined(masked)} scan.",
    )


def _landmarks(fit: LandmarkFit) -> list[Block]:
    worst_first = sorted(residuals(fit), key=lambda row: -row["residual_mm"])
    columns = [Column("name", "Landmark"), Column("residual_mm", "Remaining distance (mm)", ".2f")]
    return [
        "The worst first. One far above the rest may be misplaced or misnamed. The fit was made "
        "to these same points, so the error elsewhere is larger, above all with few landmarks.",
        Grid(worst_first, columns, rest_in="landmarks.csv"),
    ]


def residuals(fit: LandmarkFit) -> Table:
    return Table.from_columns({"name": fit.names, "residual_mm": fit.residuals_mm})


def _overlays(fixed: Image, moving: Image, fixed_to_moving: Transform) -> Picture:
    views = slices.orthogonal_views(fixed)
    shift_mm = slices.extent(moving)[0] - slices.extent(fixed)[0]
    before, title = None, "Moving, before"
    if (apart_mm := np.linalg.norm(shift_mm)) > _APART_MM:
        before, title = (
            affine_of(np.eye(3), shift_mm),
            f"{title} (shifted {apart_mm:.0f} mm into view)",
        )
    fixed_values = [view.sample(fixed) for view in views]
    lines = [slices.edges(values) for values in fixed_values]
    fixed_window, moving_window = slices.window(fixed), slices.window(moving)

    def tiles(values: list[Array], window: tuple[float, float]) -> list[Array]:
        return [
            slices.draw(slices.grey(v, window), line) for v, line in zip(values, lines, strict=True)
        ]

    rows = [
        (title, tiles([view.sample(moving, before) for view in views], moving_window)),
        ("Moving, after", tiles([v.sample(moving, fixed_to_moving) for v in views], moving_window)),
        ("Fixed", tiles(fixed_values, fixed_window)),
    ]
    caption = (
        "The fixed scan's edges are orange in every row. After a good fit they follow the moving "
        "brain's outline and ventricles. Only a warp can match two people's folds."
    )
    return slices.montage(rows, views, caption)


def _against_axes(moving: Image, fixed_to_moving: Transform) -> Picture:
    window, (middle_mm, width_mm) = slices.window(moving), slices.extent(moving)
    # The origin may lie far from the middle of the head.
    width_mm += float(np.linalg.norm(fixed_to_moving(np.zeros(3)) - middle_mm))
    views = [slices.View(plane, np.zeros(3), width_mm) for plane in slices.PLANES]
    cross = np.zeros((views[0].pixels,) * 2, bool)
    cross[len(cross) // 2] = cross[:, len(cross) // 2] = True
    centred = affine_of(np.eye(3), fixed_to_moving(np.zeros(3)))
    rows = [
        (
            title,
            [slices.draw(slices.grey(v.sample(moving, to_moving), window), cross) for v in views],
        )
        for title, to_moving in (("Before", centred), ("After", fixed_to_moving))
    ]
    return slices.montage(
        rows, views, "The lines cross at the fixed space’s origin: AC, in AC-PC alignment."
    )


def _matrix(moving_to_fixed: Affine) -> list[Block]:
    keys = ("x", "y", "z", "shift")
    rows = Table.from_rows(
        ("to", *keys), [(a, *r) for a, r in zip("xyz", moving_to_fixed.matrix[:3], strict=True)]
    )
    columns = [
        Column("to", "Fixed"),
        *(Column(axis, f"Moving {axis}", ".4f") for axis in "xyz"),
        Column("shift", "Shift (mm)", ".2f"),
    ]
    return [
        Grid(rows, columns, "The linear part, from moving to fixed points in RAS millimetres."),
        "`transform.h5` moves data from the moving space to the fixed space, in `brainnorm apply`, "
        "Slicer, ANTs or SimpleITK. `inverse.h5` moves it back.",
    ]
