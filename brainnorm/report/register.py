"""The report of `brainnorm register`."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from brainnorm.io.tables import Table
from brainnorm.registration import Registration, Settings
from brainnorm.registration.landmarks import LandmarkFit, residual_table
from brainnorm.registration.quality import POOR_BELOW, USUAL_QUALITY, USUAL_ROUGHNESS
from brainnorm.report import mosaic, slices
from brainnorm.report.page import Block, Column, Flicker, Folded, Grid, Key, Page, Picture, Section
from brainnorm.report.wording import MATCHES, SOFTWARE, TRANSFORMS, joined, paragraph
from brainnorm.space.grids import regrid
from brainnorm.space.image import Array, Image, map_points
from brainnorm.space.names import mni_family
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
_CROWN_TO_NECK_MM = 150


def page(
    result: Registration | LandmarkFit,
    fixed: Image | None,
    moving: Image | None,
    warnings: Sequence[str],
    given: Collection[str] = (),
    names: Mapping[str, str] | None = None,
) -> Page:
    """`given` lists the further inputs that the fit had, such as 'fixed_mask' or 'initial'.

    `names` are those of the 'fixed' and 'moving' files.
    """
    names, sections = names or {}, []
    of_fixed, of_moving = (f" `{names[s]}`" if s in names else "" for s in ("fixed", "moving"))
    if fixed and moving:
        sections.append(Section("Alignment", _overlays(fixed, moving, result, names)))
    elif moving:
        sections.append(Section("Alignment", [_against_axes(moving, result.fixed_to_moving)]))

    title, headlines = "Registration", []
    if isinstance(result, Registration):
        kind, methods = result.settings.transform, _image_methods(result.settings, given)
        lead = (
            f"The moving scan{of_moving} was aligned to the fixed scan{of_fixed} by "
            f"{TRANSFORMS[kind]}."
        )
        headlines += _figures(result)
    elif result.transform == "acpc":
        title, kind, methods = "AC-PC alignment", "rigid", _ACPC_METHODS
        lead = (
            f"{f'In{of_moving}, ' if of_moving else ''}AC is now the origin, PC lies straight "
            "behind it, and the midline is at x = 0."
        )
    else:
        kind, count = result.transform, len(result.names)
        lead = paragraph(
            f"{count} pairs of landmarks were aligned by {TRANSFORMS[kind]}.",
            of_fixed and of_moving and f"It moves{of_moving} onto{of_fixed}.",
        )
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
    if fixed and mni_family(fixed.space):
        lead += f" The results are in {fixed.space} coordinates."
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


def _figures(fit: Registration) -> list[tuple[str, str]]:
    usual = "usually {:g} to {:g} between two people".format(*USUAL_QUALITY)
    figures = [
        (f"{fit.quality:.2f}", f"quality of the linear fit ({usual}; poor under {POOR_BELOW})")
    ]
    if fit.roughness is not None:
        usual = "usually {:g} to {:g}".format(*USUAL_ROUGHNESS[fit.settings.transform])
        figures.append((f"{fit.roughness:.2f}", f"roughness of the warp ({usual})"))
    return figures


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
    worst_first = sorted(residual_table(fit), key=lambda row: -row["residual_mm"])
    columns = [Column("name", "Landmark"), Column("residual_mm", "Remaining distance (mm)", ".2f")]
    return [
        "The worst first. One far above the rest may be misplaced or misnamed. The fit was made "
        "to these same points, so the error elsewhere is larger, above all with few landmarks.",
        Grid(worst_first, columns, rest_in="landmarks.csv"),
    ]


def _overlays(
    fixed: Image, moving: Image, fit: Registration | LandmarkFit, names: Mapping[str, str]
) -> list[Block]:
    views = mosaic.views_through(_above_the_neck(fixed))
    lines = [slices.edges(view.sample(fixed), 1.5) for view in views]

    def picture(
        tiles: list[Array], side: str, state: str = "", caption: str = "", name: str = ""
    ) -> Picture:
        title = side.capitalize() + (f": {names[side]}" if side in names else "") + state
        return mosaic.mosaic(tiles, views, caption or title, title, name)

    def outlined(tiles: list[Array]) -> list[Array]:
        return [slices.draw(tile, line) for tile, line in zip(tiles, lines, strict=True)]

    shift_mm = slices.extent(moving)[0] - slices.extent(fixed)[0]
    into_view, as_given = None, "The moving scan where it lay before registration."
    if (apart_mm := np.linalg.norm(shift_mm)) > _APART_MM:
        into_view = affine_of(np.eye(3), shift_mm)
        as_given += f" It was shifted by {apart_mm:.0f} mm to bring it into view."
    before, after = (mosaic.grey_tiles(moving, views, t) for t in (into_view, fit.fixed_to_moving))
    in_turn = (
        "The two scans in turn. Where they match, nothing seems to move. Click to hold one picture."
    )
    followed = (
        "After a good fit, the lines follow the moving brain’s outline and ventricles. Only a warp "
        "can match the folds of two people."
    )
    return [
        Flicker(
            picture(mosaic.grey_tiles(fixed, views), "fixed"),
            picture(after, "moving", ", registered"),
            in_turn,
        ),
        Key({"Edges of the fixed scan": slices.ORANGE}),
        picture(outlined(after), "moving", ", registered", followed, "registered"),
        Folded("Before registration", [picture(outlined(before), "moving", ", before", as_given)]),
    ]


def _above_the_neck(image: Image) -> Image:
    """A coarse mask of what a scan shows, from the crown down to where a brain must end."""
    i, j, k = step = np.maximum(np.array(image.shape) // 50, 1)
    low, high = slices.window(image)
    shown = image.data[::i, ::j, ::k] > low + 0.25 * (high - low)
    grid = regrid(image, np.zeros(3), shown.shape, step)
    points_mm = map_points(grid.voxel_to_world, np.moveaxis(np.indices(shown.shape), 0, -1))
    if shown.any():
        first, last = np.percentile(points_mm[shown], [0.2, 99.8], axis=0)
        first[2] = max(first[2], last[2] - _CROWN_TO_NECK_MM)
        shown &= ((points_mm >= first) & (points_mm <= last)).all(axis=3)
    return grid.with_data(shown)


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
        rows,
        views,
        "The lines cross at the fixed space’s origin: AC, in AC-PC alignment.",
        "alignment",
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
