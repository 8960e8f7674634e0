"""The report of `brainnorm register`."""

from collections.abc import Sequence

import numpy as np

from brainnorm.io.tables import Table
from brainnorm.registration import Registration
from brainnorm.registration.landmarks import LandmarkFit
from brainnorm.report import slices
from brainnorm.report.page import Block, Column, Grid, Page, Picture, Section
from brainnorm.space.image import Array, Image
from brainnorm.space.transform import Affine, Transform, affine_of, linear_part
from brainnorm.version import __version__

_KINDS = {
    "rigid": "a rigid transform (6 parameters)",
    "similarity": "a similarity transform (7 parameters)",
    "scaled": "a rigid transform and three scales (9 parameters)",
    "affine": "an affine transform (12 parameters)",
    "smooth": "an affine transform and a low-dimensional warp",
    "diffeomorphic": "an affine transform and a diffeomorphic warp",
    "acpc": "a rigid transform",
}
_MATCHES = {
    "local": "local correlation",
    "evans": "the correlation of intensity and gradient magnitude at 16, 8 and 4 mm",
}
# Further apart than this, the scans would hardly share a picture.
_APART_MM = 60


def page(
    result: Registration | LandmarkFit,
    fixed: Image | None,
    moving: Image | None,
    warnings: Sequence[str],
) -> Page:
    sections = []
    if fixed and moving:
        sections.append(Section("Alignment", [_overlays(fixed, moving, result.fixed_to_moving)]))
    elif moving:
        sections.append(Section("Alignment", [_against_axes(moving, result.fixed_to_moving)]))

    if isinstance(result, Registration):
        how = f"with {_KINDS[result.settings.transform]}, by {_MATCHES[result.settings.method]}"
        headlines = [(f"{result.quality:.2f}", "quality of the linear fit (0 to 1)")]
    elif result.transform == "acpc":
        how, headlines = f"to its AC-PC line and midline with {_KINDS['acpc']}", []
    else:
        how = f"with {_KINDS[result.transform]}, by least squares on {len(result.names)} landmarks"
        headlines = [(f"{result.rms_mm:.2f} mm", "RMS distance between landmarks")]
        worst_first = sorted(residuals(result), key=lambda row: -row["residual_mm"])
        columns = [Column("name", "Landmark"), Column("residual_mm", "Distance left (mm)", ".2f")]
        sections.append(Section("Landmarks", [Grid(worst_first, columns, rest_in="landmarks.csv")]))

    moving_to_fixed = linear_part(result.fixed_to_moving).inverse()
    linear = moving_to_fixed.matrix[:3, :3]
    left, _, right = np.linalg.svd(linear)
    degrees = np.degrees(np.arccos(np.clip((np.trace(left @ right) - 1) / 2, -1, 1)))
    return Page(
        title="Registration",
        lead=f"The moving scan was aligned {how}.",
        headlines=[
            ("Flagged" if result.warnings else "Not flagged", "by the checks for a bad fit"),
            *headlines,
            (f"{degrees:.1f}°", "rotation"),
            (f"× {np.linalg.det(linear):.3f}", "volume, by the linear part"),
        ],
        warnings=warnings,
        sections=[*sections, Section("Transform", _matrix(moving_to_fixed))],
        methods=f"Scans were aligned {how}, in BrainNorm {__version__}.",
    )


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
    window, width_mm = slices.window(moving), slices.extent(moving)[1]
    views = [
        slices.View(plane, np.zeros(3), width_mm) for plane in ("sagittal", "coronal", "axial")
    ]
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
    return slices.montage(rows, views, "The lines cross at the new origin: AC, in AC-PC alignment.")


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
        "transform.h5 moves data from the moving space to the fixed space, in brainnorm apply, "
        "Slicer, ANTs or SimpleITK. inverse.h5 moves it back.",
    ]
