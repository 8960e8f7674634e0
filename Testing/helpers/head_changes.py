"""Changes to a scanned head that must leave its size alone, or be flagged."""

import numpy as np
from scipy import fft, ndimage
from scipy.spatial.transform import Rotation

from brainnorm.space.grids import box_corners, covering, empty_grid
from brainnorm.space.image import map_points
from brainnorm.space.resample import resample
from brainnorm.space.transform import affine_of

LATERAL_VENTRICLES = (51, 52)
WHITE_MATTER = (40, 41, 61, 62, *range(81, 96))


def centre_mm(mask):
    return map_points(mask.voxel_to_world, np.argwhere(mask.data).mean(axis=0))


def atrophied(image, labels, share=0.1):
    """The brain shrunk by this share of its volume, and CSF where it was.

    The bias field stays in place and shades that CSF too. In IXI it halves towards the crown, where
    the ventricles' brightness would be that of cortex.
    """
    brain = labels.with_data((labels.data > 1).astype(np.float32))
    centre, growth = centre_mm(brain), (1 - share) ** (-1 / 3)
    to_source = affine_of(np.eye(3) * growth, centre * (1 - growth))
    within = ndimage.binary_fill_holes(labels.data > 0)
    shrunk = resample(brain, image, to_source).data * within
    white = np.isin(labels.data, WHITE_MATTER).astype(np.float32)
    total, weight = (ndimage.gaussian_filter(part, 6) for part in (image.data * white, white))
    field = (total + 1e-9 * total.max()) / (weight + 1e-9)
    even = image.data / field
    moved = resample(image.with_data(even), image, to_source, "cubic").data
    csf = np.percentile(even[np.isin(labels.data, LATERAL_VENTRICLES)], 25)
    return image.with_data(field * (shrunk * moved + (1 - shrunk) * np.where(within, csf, even)))


def turned(image, degrees, axis=(1, 0.5, 0.3), shift_mm=(30, -40, 25)):
    """Turned, shifted, and resampled onto an upright grid that holds all of it."""
    turn = Rotation.from_rotvec(degrees * np.array(axis) / np.linalg.norm(axis), degrees=True)
    moved = affine_of(turn.as_matrix(), np.array(shift_mm))
    corners = map_points(image.voxel_to_world, box_corners(np.zeros(3), np.array(image.shape) - 1))
    grid = covering(empty_grid((2, 2, 2), np.diag([*image.spacing_mm, 1])), moved(corners))
    result = resample(image, grid, moved.inverse(), "cubic")
    return result.with_data(np.maximum(result.data, 0))


def from_centre_mm(image, labels):
    """How far right of, in front of and above the brain's centre each voxel is."""
    voxels = np.moveaxis(np.indices(image.shape), 0, -1)
    return np.moveaxis(map_points(image.voxel_to_world, voxels) - centre_mm(labels), -1, 0)


def defaced(image, labels):
    _, front, up = from_centre_mm(image, labels)
    face = (front > 20) & (up < -20) & ~ndimage.binary_dilation(labels.data > 0, iterations=3)
    return image.with_data(np.where(face, 0, image.data))


def without_top(image, labels, fill):
    up = from_centre_mm(image, labels)[2]
    return image.with_data(np.where(up > up[labels.data > 0].max() - 8, fill, image.data))


def with_noisy_air(image):
    """As MP2RAGE shows it."""
    level = np.percentile(image.data, 97)
    head = ndimage.binary_closing(np.pad(image.data > level / 8, 5, "edge"), iterations=4)
    head = ndimage.binary_fill_holes(head)[5:-5, 5:-5, 5:-5]
    noise = np.random.default_rng(0).uniform(0, level, image.shape)
    return image.with_data(np.where(head, image.data, noise).astype(np.float32))


def with_long_neck(image, length_mm=100):
    """The lowest slices, mirrored downwards."""
    axis = np.abs(image.voxel_to_world[2, :3]).argmax()
    count, rises = round(length_mm / image.spacing_mm[axis]), image.voxel_to_world[2, axis] > 0
    data = np.moveaxis(image.data, axis, 0)[:: 1 if rises else -1]
    neck = np.pad(data[:12], [(count, 0), (0, 0), (0, 0)], "reflect")[:count]
    data = np.moveaxis(np.concatenate([neck, data])[:: 1 if rises else -1], 0, axis)
    first = affine_of(np.eye(3), -count * rises * np.eye(3)[axis])
    return type(image)(data, image.voxel_to_world @ first.matrix)


def like_a_child(image, labels, thinner_mm=3.0):
    """A smaller head with a bulging back, whose scalp has moved in over a thinner skull."""
    steps = 1 / image.spacing_mm[:, None, None, None]
    out_mm = ndimage.distance_transform_edt(
        ~ndimage.binary_fill_holes(labels.data > 0), image.spacing_mm
    )
    outwards = np.array(np.gradient(ndimage.gaussian_filter(out_mm, 2)))
    outwards /= np.linalg.norm(outwards, axis=0) + 1e-6
    shifts = outwards * thinner_mm * np.clip((out_mm - 1) / 2, 0, 1) * steps
    right, front, up = from_centre_mm(image, labels)
    bulge_mm = np.array([right * front / 900, 0 * front, up * front / 900])
    shifts += np.tensordot(image.world_to_voxel[:3, :3], bulge_mm, 1)
    data = ndimage.map_coordinates(image.data, np.indices(image.shape) + shifts, float, order=1)
    return type(image)(data, np.diag([0.92, 0.9, 0.94, 1]) @ image.voxel_to_world)


def with_dark_scalp(image, labels):
    """On the right, all within 14 mm of the cavity is as dark as bone."""
    out_mm = ndimage.distance_transform_edt(labels.data == 0, image.spacing_mm)
    right = (from_centre_mm(image, labels)[0] > 0) & (out_mm > 2)
    white = np.percentile(image.data[labels.data > 1], 80)
    drawn = np.select([out_mm < 14, out_mm < 20], [0.1 * white, white], image.data)
    return image.with_data(np.where(right, drawn, image.data))


def repainted(image, labels, grey, fluid):
    """A simulated contrast: the cavity drawn from the labels, with white matter at 1."""
    white = np.isin(labels.data, (35, *WHITE_MATTER))
    is_fluid = np.isin(labels.data, (1, 4, 11, 46, 49, 50, *LATERAL_VENTRICLES))
    # The labels run across narrow sulci, which the scan shows.
    shade = image.data / (1e-6 + ndimage.maximum_filter(image.data * (labels.data > 1), 9))
    is_fluid |= (shade < 0.55) & ~white
    drawn = np.select([white, is_fluid], [1, fluid], grey) * np.median(image.data[white])
    drawn = ndimage.gaussian_filter(np.where(labels.data > 0, drawn, image.data), 0.4)
    return image.with_data(drawn * np.random.default_rng(0).normal(1, 0.025, image.shape))


def as_ct(image, labels):
    """A simulated CT in Hounsfield units."""
    cavity = labels.data > 0
    skull = ndimage.binary_dilation(cavity, iterations=3) & ~cavity
    head = ndimage.binary_fill_holes(skull | (image.data > np.percentile(image.data, 97) / 8))
    units = np.select([labels.data > 1, cavity, skull, head], [33, 8, 1200, 40], -1000)
    return image.with_data(units + np.random.default_rng(0).normal(0, 4, image.shape))


def in_thick_slices(image, count, world_axis=2):
    """Each run of `count` slices averaged into one."""
    axis = np.abs(image.voxel_to_world[world_axis, :3]).argmax()
    data = np.moveaxis(image.data, axis, 0).astype(np.float32)
    data = data[: len(data) // count * count].reshape(-1, count, *data.shape[1:]).mean(axis=1)
    along = np.eye(3)[axis]
    to_thin = affine_of(np.diag(1 + (count - 1) * along), (count - 1) / 2 * along)
    return type(image)(np.moveaxis(data, 0, axis), image.voxel_to_world @ to_thin.matrix)


def with_larger_ventricles(image, ventricles, rounds=4):
    """The image and its mask of the ventricles, after they have swollen and pushed the brain."""
    steps = 1 / image.spacing_mm
    source = np.indices(image.shape, np.float32)
    swollen = ventricles.astype(np.float32)
    for _ in range(rounds):
        pressure = ndimage.gaussian_filter(swollen, 7 * steps)
        pull = np.array(np.gradient(pressure)) * (steps**2)[:, None, None, None]
        pull *= 2 / np.linalg.norm(pull / steps[:, None, None, None], axis=0).max()
        at = np.indices(image.shape) + pull
        source = np.array([ndimage.map_coordinates(a, at, order=1, mode="nearest") for a in source])
        swollen = ndimage.map_coordinates(ventricles.astype(np.float32), source, order=1)
    moved = ndimage.map_coordinates(image.data.astype(np.float32), source, order=1)
    return image.with_data(moved), swollen > 0.5


def with_motion(image, sd_mm):
    """The head shifts after every fourth line of k-space, which run from front to back."""
    axis = np.abs(image.voxel_to_world[1, :3]).argmax()
    lines = image.shape[axis]
    shifts_mm = np.random.default_rng(0).normal(0, sd_mm, (3, lines)).repeat(4, axis=1)[:, :lines]
    shifts_mm[:, [0, 1, -2, -1]] = 0
    shifts_mm = np.moveaxis(shifts_mm[..., None, None], 1, 1 + axis)
    waves = np.ix_(*map(fft.fftfreq, image.shape, image.spacing_mm))
    turns = sum(wave * shift_mm for wave, shift_mm in zip(waves, shifts_mm, strict=True))
    spectrum = fft.fftn(image.data.astype(np.float32)) * np.exp(2j * np.pi * turns.astype("f"))
    return image.with_data(np.abs(fft.ifftn(spectrum)).astype(np.float32))


def resized(image, labels, numbers, factor):
    """These structures at about `factor` of their volume, as their surroundings give way.

    Also gives their new volume in mm³.
    """
    mask = np.isin(labels.data, numbers)
    waves = np.ix_(
        *(
            2 * np.pi * fft.fftfreq(n, mm)
            for n, mm in zip(mask.shape, image.spacing_mm, strict=True)
        )
    )
    squared = sum(wave**2 for wave in waves)
    source = fft.fftn(mask.astype(np.float32)) * np.exp(-squared / 2) / (squared + 30.0**-2)
    pull = np.array([fft.ifftn(-1j * wave * source).real for wave in waves])
    pull /= image.spacing_mm[:, None, None, None]
    divergence = sum(np.gradient(pull[axis], axis=axis) for axis in range(3))
    voxels = np.indices(mask.shape) + pull * (1 / factor - 1) / divergence[mask].mean()
    scan = ndimage.map_coordinates(image.data.astype(np.float32), voxels, mode="nearest")
    share = ndimage.map_coordinates(mask.astype(np.float32), voxels, mode="nearest")
    return image.with_data(scan.clip(0)), share.sum() * image.voxel_volume_mm3
