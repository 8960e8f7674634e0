"""One registration by a peer, as a process of its own that writes what ours writes.

    python -m benchmarks.registration_peers PEER affine|diffeomorphic FIXED MOVING FOLDER

greedy              NCC of radius 2. Affine 100x50x0; warp 100x50x10, smoothed by 2 and 0.5 voxels.
greedy-recommended  As its Quick Start: WNCC of radius 2, 100x50x10 for both stages, and -sv.
ants                antspyx's `Affine` and `SyN`: mutual information, and a warp of 40x20x0, which
                    does no iteration at full resolution.
ants-cc             antspyx's copy of antsRegistrationSyN.sh: rigid and affine by mutual
                    information, then SyN by cross-correlation of radius 2, 100x70x50x20.
fireants            As its Quickstart, on the CPU: cross-correlation in 5 voxels, affine 200x100x50,
                    greedy warp 200x100x25. It starts with the centres of mass together.

FireANTs pins an old SimpleITK, and works with ours: pip install torch tqdm, and then
pip install --no-deps fireants.
"""

import logging
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from brainnorm.space.transform import Warp

THREADS = 2
_WARP, _ANTS_AFFINE = "1Warp.nii.gz", "0GenericAffine.mat"


def greedy(command: str) -> None:
    from picsl_greedy import Greedy3D

    Greedy3D().execute(f"-threads {THREADS} -V 0 {command}")


def greedy_chain(folder: Path) -> str:
    names = [name for name in (_WARP, "affine.mat") if (folder / name).exists()]
    return " ".join(str(folder / name) for name in names)


def register_with_greedy(
    affine: str, warp: str, kind: str, fixed: Path, moving: Path, folder: Path
) -> None:
    pair = f"-i {fixed} {moving}"
    greedy(f"{pair} {affine} -a -dof 12 -ia-image-centers -o {folder}/affine.mat")
    if kind == "diffeomorphic":
        greedy(f"{pair} {warp} -it {folder}/affine.mat -o {folder / _WARP}")
    greedy(f"-rf {fixed} -rm {moving} {folder}/warped.nii.gz -r {greedy_chain(folder)}")


def register_with_ants(
    affine: str, warp: str, kind: str, fixed: Path, moving: Path, folder: Path
) -> None:
    import ants

    images = (ants.image_read(str(path)) for path in (fixed, moving))
    result = ants.registration(
        *images, affine if kind == "affine" else warp, outprefix=f"{folder}/"
    )
    ants.image_write(result["warpedmovout"], str(folder / "warped.nii.gz"))


def register_with_fireants(kind: str, fixed: Path, moving: Path, folder: Path) -> None:
    logging.disable(logging.WARNING)
    import torch
    from fireants.io import BatchedImages, Image
    from fireants.registration.affine import AffineRegistration
    from fireants.registration.greedy import GreedyRegistration
    from fireants.registration.moments import MomentsRegistration

    torch.set_num_threads(THREADS)
    pair = [BatchedImages([Image.load_file(str(path), device="cpu")]) for path in (fixed, moving)]
    shared = {"cc_kernel_size": 5, "progress_bar": False}
    centres = MomentsRegistration(4, *pair, moments=1)
    centres.optimize()
    start = centres.get_affine_init()
    fit = AffineRegistration(
        [4, 2, 1], [200, 100, 50], *pair, optimizer_lr=3e-3, init_rigid=start, **shared
    )
    fit.optimize()
    if kind == "diffeomorphic":
        start = fit.get_affine_matrix().detach()
        steps = {"smooth_grad_sigma": 1, "optimizer": "adam", "optimizer_lr": 0.5}
        fit = GreedyRegistration(
            [4, 2, 1], [200, 100, 25], *pair, init_affine=start, **steps, **shared
        )
        fit.optimize()
    # Its warp includes the affine part.
    fit.save_as_ants_transforms(str(folder / (_ANTS_AFFINE if kind == "affine" else _WARP)))
    fit.save_moved_images(fit.evaluate(*pair).detach(), str(folder / "warped.nii.gz"))


PEERS: dict[str, Callable[[str, Path, Path, Path], None]] = {
    "greedy": partial(
        register_with_greedy,
        "-m NCC 2x2x2 -n 100x50x0",
        "-m NCC 2x2x2 -n 100x50x10 -s 2.0vox 0.5vox",
    ),
    "greedy-recommended": partial(
        register_with_greedy, "-m WNCC 2x2x2 -n 100x50x10", "-m WNCC 2x2x2 -n 100x50x10 -sv"
    ),
    "ants": partial(register_with_ants, "Affine", "SyN"),
    "ants-cc": partial(register_with_ants, "antsRegistrationSyN[a]", "antsRegistrationSyN[s]"),
    "fireants": register_with_fireants,
}


def move_labels(peer: str, fixed: Path, labels: Path, folder: Path) -> Path:
    """Send labels through the transform in `folder`, by nearest neighbour."""
    moved = folder / "labels.nii.gz"
    if peer.startswith("greedy"):
        greedy(f"-rf {fixed} -ri NN -rm {labels} {moved} -r {greedy_chain(folder)}")
        return moved
    import ants

    chain = [str(folder / name) for name in (_WARP, _ANTS_AFFINE) if (folder / name).exists()]
    images = (ants.image_read(str(path)) for path in (fixed, labels))
    ants.image_write(ants.apply_transforms(*images, chain, "nearestNeighbor"), str(moved))
    return moved


def read_warp(folder: Path) -> "Warp":
    """A peer's displacement field, which each writes in ITK's convention."""
    from brainnorm import read_image
    from brainnorm.space.transform import Warp

    field = read_image(folder / _WARP, components=True)
    return Warp(field.with_data(field.data * (-1, -1, 1)))


if __name__ == "__main__":
    PEERS[sys.argv[1]](sys.argv[2], *map(Path, sys.argv[3:]))
