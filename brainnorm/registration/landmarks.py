"""Linear fits to pairs of landmarks, and AC-PC alignment."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from brainnorm.io.points import as_points
from brainnorm.io.printing import printable
from brainnorm.io.tables import Table, TableSource
from brainnorm.problems import InputError, collect_warnings, listing, warn
from brainnorm.registration.settings import LINEAR_KINDS
from brainnorm.space.image import Array
from brainnorm.space.points import Points
from brainnorm.space.transform import Affine, affine_of, fit_affine

# Thinner than this share of its length, a set of points is taken as a line or a plane.
_THINNEST = 0.01
_POOR_RMS_MM = 10
_LEAST_MIDLINE_HEIGHT_MM = 2
_MIDLINE_NAMES = ("midline", "mid", "MS", "MSP", "midsagittal", "IH", "IHP", "interhemispheric")


@printable
@dataclass(frozen=True, eq=False)
class LandmarkFit:
    """Hold a linear transform that was fitted to landmarks.

    Attributes
    ----------
    transform : str
        Its kind.
    moving_to_fixed : Affine
    names : tuple of str
    residuals_mm : ndarray
        The distance of each of the `names` from its partner, in the fixed space.
    warnings : tuple of str

    Examples
    --------
    >>> brainnorm.fit_landmarks("template.fcsv", "patient.fcsv").rms_mm
    """

    transform: str
    moving_to_fixed: Affine
    names: tuple[str, ...]
    residuals_mm: Array
    warnings: tuple[str, ...] = ()

    @property
    def fixed_to_moving(self) -> Affine:
        return self.moving_to_fixed.inverse()

    @property
    def rms_mm(self) -> float:
        return float(np.sqrt(np.mean(self.residuals_mm**2)))


def fit_landmarks(
    fixed: Points | TableSource, moving: Points | TableSource, transform: str = "affine"
) -> LandmarkFit:
    """Fit a linear transform between points of the same name, by least squares.

    Parameters
    ----------
    fixed, moving : Points, table or path
    transform : str
        'rigid', 'similarity', 'scaled' (along the fixed axes) or 'affine'.

    Returns
    -------
    LandmarkFit
        With `fixed_to_moving`, `moving_to_fixed` and `rms_mm`.

    Examples
    --------
    >>> brainnorm.fit_landmarks("template.fcsv", "patient.fcsv", "rigid").rms_mm
    """
    if transform not in LINEAR_KINDS:
        raise InputError(
            f"Landmarks cannot give a '{transform}' fit. Use {', '.join(LINEAR_KINDS)}."
        )
    with collect_warnings() as warnings:
        names, fixed_mm, moving_mm = _paired(as_points(fixed), as_points(moving))
        for side, points_mm in (("fixed", fixed_mm), ("moving", moving_mm)):
            _require_spread(points_mm, side, transform)
        moving_to_fixed = _fit(moving_mm, fixed_mm, transform)
        residuals_mm = np.linalg.norm(moving_to_fixed(moving_mm) - fixed_mm, axis=1)
        _check(names, residuals_mm, moving_to_fixed)
    for warning in warnings:
        warn(warning)
    return LandmarkFit(transform, moving_to_fixed, names, residuals_mm, tuple(warnings))


def acpc_alignment(ac_mm: Array, pc_mm: Array, midline_mm: Array) -> Affine:
    """The rigid map that takes AC to the origin, PC straight behind it, and the midline to x = 0.

    The midline point must lie above the AC-PC line.
    """
    ac, pc, midline = (np.asarray(point, float) for point in (ac_mm, pc_mm, midline_mm))
    if not (length_mm := np.linalg.norm(ac - pc)) > 1:
        raise InputError("AC and PC are in the same place. Check the points and their unit.")
    forward = (ac - pc) / length_mm
    right = np.cross(forward, midline - ac)
    if not (height_mm := np.linalg.norm(right)) > _LEAST_MIDLINE_HEIGHT_MM:
        raise InputError("The midline point lies on the AC-PC line. Place it well above that line.")
    rotation = np.array([right / height_mm, forward, np.cross(right / height_mm, forward)])
    return affine_of(rotation, -rotation @ ac)


def align_acpc(landmarks: Points | TableSource, midline: str | None = None) -> LandmarkFit:
    """Find the rigid transform that puts AC at the origin, and PC straight behind it.

    Parameters
    ----------
    landmarks : Points, table or path
        The points named AC and PC, and a third between the hemispheres.
    midline : str, optional
        The name of the third. By default it is 'midline', or else the only other point.

    Returns
    -------
    LandmarkFit

    Examples
    --------
    >>> brainnorm.align_acpc("landmarks.mrk.json").moving_to_fixed
    """
    landmarks = as_points(landmarks)
    ac, pc = (
        landmarks.find("AC", "anterior commissure"),
        landmarks.find("PC", "posterior commissure"),
    )
    above = landmarks.find(*([midline] if midline else _MIDLINE_NAMES))
    if ac is not None and pc is not None and above is None and not midline:
        others = [p for p in landmarks.positions_mm if (p != ac).any() and (p != pc).any()]
        above = others[0] if len(others) == 1 else None
    if ac is None or pc is None or above is None:
        raise InputError(
            f"AC-PC alignment needs one point each named AC, PC and {midline or 'midline'}, but "
            f"there are {listing(landmarks.names)}. Rename them."
        )
    to_acpc = acpc_alignment(ac, pc, above)
    warnings = []
    if not 15 < (length_mm := np.linalg.norm(ac - pc)) < 40:
        warnings.append(
            f"AC and PC are {length_mm:.0f} mm apart, and about 26 is usual. Check them."
        )
    if to_acpc.matrix.diagonal().min() < 0:
        warnings.append(
            "The alignment turns the head by more than 90°. Check that AC and PC are not swapped, "
            "that the midline point is above them, and that RAS is not marked as LPS."
        )
    for warning in warnings:
        warn(warning)
    return LandmarkFit("acpc", to_acpc, ("AC", "PC", "midline"), np.zeros(3), tuple(warnings))


def _paired(fixed: Points, moving: Points) -> tuple[tuple[str, ...], Array, Array]:
    sides = {}
    for side, points in (("fixed", fixed), ("moving", moving)):
        placed = [
            (n, p) for n, p in zip(points.names, points.positions_mm, strict=True) if p[0] == p[0]
        ]
        if repeated := [n for n, count in Counter(n for n, _ in placed).items() if count > 1]:
            shown = listing([repr(name) for name in repeated])
            raise InputError(f"The {side} landmarks repeat {shown}. Give each its own name.")
        sides[side] = dict(placed)
    names = tuple(name for name in sides["fixed"] if name in sides["moving"])
    alone = "; ".join(
        f"{side} only: {listing(unpaired, most=50)}"
        for side, positions in sides.items()
        if (unpaired := [name for name in positions if name not in names])
    )
    if len(names) < 3:
        raise InputError(
            f"A fit needs at least 3 landmarks with the same names in both lists, and there are "
            f"{len(names)}{f' ({alone})' if alone else ''}. Add or rename some."
        )
    if alone:
        warn(f"Landmarks without a partner were left out ({alone}).")
    fixed_mm, moving_mm = (np.array([side[name] for name in names]) for side in sides.values())
    return names, fixed_mm, moving_mm


def _require_spread(points_mm: Array, side: str, transform: str) -> None:
    spreads = np.linalg.svdvals(points_mm - points_mm.mean(axis=0))
    if spreads[1] <= _THINNEST * spreads[0]:
        raise InputError(f"The {side} landmarks lie on one line. Add one away from it.")
    if transform in ("scaled", "affine") and spreads[2] <= _THINNEST * spreads[0]:
        raise InputError(
            f"The {side} landmarks lie in one plane, which leaves the '{transform}' fit open. "
            "Add one away from it, or use a rigid or similarity fit."
        )


def _fit(moving_mm: Array, fixed_mm: Array, transform: str) -> Affine:
    if transform == "affine":
        fitted = fit_affine(moving_mm, fixed_mm)
        if np.linalg.cond(fitted.matrix[:3, :3]) > 1e6:
            raise InputError("The landmarks' fit is flat. Check that their names correspond.")
        return fitted
    source, target = moving_mm - moving_mm.mean(axis=0), fixed_mm - fixed_mm.mean(axis=0)
    # Umeyama 1991.
    left, strengths, right = np.linalg.svd(target.T @ source)
    signs = np.array([1, 1, np.sign(np.linalg.det(left @ right))])
    linear = (left * signs) @ right
    scale = strengths @ signs / (source**2).sum()
    if transform == "similarity":
        linear = scale * linear
    elif transform == "scaled":
        linear = _with_three_scales(source, target, linear, scale)
    return affine_of(linear, fixed_mm.mean(axis=0) - linear @ moving_mm.mean(axis=0))


def _with_three_scales(source: Array, target: Array, rotation: Array, scale: float) -> Array:
    from scipy.optimize import least_squares
    from scipy.spatial.transform import Rotation

    def linear(values: Array) -> Array:
        turn = Rotation.from_rotvec(values[:3]).as_matrix()
        return scale * np.exp(values[3:, None]) * (turn @ rotation)

    best = least_squares(lambda v: (source @ linear(v).T - target).ravel(), np.zeros(6), ftol=1e-14)
    return linear(best.x)


def residual_table(fit: LandmarkFit) -> Table:
    return Table.from_columns({"name": fit.names, "residual_mm": fit.residuals_mm})


def _check(names: tuple[str, ...], residuals_mm: Array, moving_to_fixed: Affine) -> None:
    linear = moving_to_fixed.matrix[:3, :3]
    scales = np.linalg.svdvals(linear)
    if (far := residuals_mm > max(4 * np.median(residuals_mm), _POOR_RMS_MM)).any():
        worst = [
            f"{names[n]} ({residuals_mm[n]:.0f} mm)" for n in np.argsort(-residuals_mm) if far[n]
        ]
        warn(f"Some landmarks fit far worse than the rest: {listing(worst)}. Check or remove them.")
    elif (rms_mm := np.sqrt(np.mean(residuals_mm**2))) > _POOR_RMS_MM:
        warn(f"The landmarks fit poorly ({rms_mm:.0f} mm RMS). Check their names, sides and unit.")
    if np.linalg.det(linear) < 0:
        warn("The landmarks' fit is a mirror image. Check that left and right are not swapped.")
    elif (linear.diagonal() * [-1, -1, 1] > 0.5 * scales[1]).all():
        warn("The fit turns the head back to front. Most likely one list is RAS but marked LPS.")
    if scales[0] > 2 or scales[2] < 0.5:
        warn(f"The fit scales by {scales[2]:.3g} to {scales[0]:.3g}. Check the landmarks' unit.")
