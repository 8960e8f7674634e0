"""Small simulated label maps whose sizes are known from geometry."""

import numpy as np
from scipy.spatial import ConvexHull
from scipy.spatial.transform import Rotation

from brainnorm import Image, Mesh, Subject, write_image


def rigid(degrees=(0, 0, 0), shift=(0, 0, 0)):
    matrix = np.eye(4)
    matrix[:3, :3] = Rotation.from_rotvec(degrees, degrees=True).as_matrix()
    matrix[:3, 3] = shift
    return matrix


def ellipsoid(radii_mm, spacing_mm=1.0, degrees=(0, 0, 0)):
    """Label 1 inside an ellipsoid about the origin."""
    half = int(max(radii_mm) / spacing_mm) + 2
    voxel_to_world = np.diag([spacing_mm] * 3 + [1.0])
    voxel_to_world[:3, 3] = -half * spacing_mm + 0.13
    points = (
        np.moveaxis(np.indices((2 * half + 1,) * 3), 0, -1) * spacing_mm + voxel_to_world[:3, 3]
    )
    inside = (((points @ rigid(degrees)[:3, :3]) / radii_mm) ** 2).sum(axis=-1) <= 1
    return Image(inside.astype(np.uint8), voxel_to_world)


def blocks(spacing_mm=(1, 1, 1), placed=None):
    """A 12 × 18 × 8 box of label 1, holding 24 voxels of label 2 and 60 of label 7."""
    data = np.zeros((16, 22, 11), np.int16)
    data[2:14, 2:20, 1:9] = 1
    data[3:5, 4:7, 2:6] = 2
    data[8:13, 12:16, 4:7] = 7
    return Image(data, (np.eye(4) if placed is None else placed) @ np.diag([*spacing_mm, 1.0]))


def box_mesh(lengths, placed):
    corners = np.array([[x, y, z] for x in (-0.5, 0.5) for y in (-0.5, 0.5) for z in (-0.5, 0.5)])
    faces = ConvexHull(corners).simplices
    inward = np.linalg.det(corners[faces]) < 0
    faces[inward] = faces[inward, ::-1]
    return Mesh(corners * lengths @ placed[:3, :3].T + placed[:3, 3], faces)


def block_subjects(spacings, **columns):
    return [
        Subject(f"s{n}", {"labels": blocks(spacing), **{k: v[n] for k, v in columns.items()}})
        for n, spacing in enumerate(spacings)
    ]


def write_cohort(folder, spacings, ids=None):
    """Label maps on disk, and the path of their table."""
    lines = ["subject,labels"]
    for n, spacing in enumerate(spacings):
        write_image(blocks(spacing), folder / f"{n}.nii.gz")
        lines.append(f"{ids[n] if ids else f's{n}'},{n}.nii.gz")
    (folder / "cohort.csv").write_text("\n".join(lines), encoding="utf-8")
    return folder / "cohort.csv"
