"""One registration by greedy or ANTs, as a process of its own that writes what ours writes.

python -m benchmarks.registration_peers greedy|ants affine|diffeomorphic FIXED MOVING FOLDER
"""

import sys
from pathlib import Path

THREADS = 2


def greedy(command: str) -> None:
    from picsl_greedy import Greedy3D

    Greedy3D().execute(f"-threads {THREADS} -V 0 {command}")


def greedy_chain(folder: Path) -> str:
    names = [name for name in ("warp.nii.gz", "affine.mat") if (folder / name).exists()]
    return " ".join(str(folder / name) for name in names)


def register_with_greedy(kind: str, fixed: Path, moving: Path, folder: Path) -> None:
    pair = f"-i {fixed} {moving} -m NCC 2x2x2"
    greedy(f"{pair} -a -dof 12 -ia-image-centers -n 100x50x0 -o {folder}/affine.mat")
    if kind == "diffeomorphic":
        greedy(
            f"{pair} -it {folder}/affine.mat -n 100x50x10 -s 2.0vox 0.5vox -o {folder}/warp.nii.gz"
        )
    greedy(f"-rf {fixed} -rm {moving} {folder}/warped.nii.gz -r {greedy_chain(folder)}")


def register_with_ants(kind: str, fixed: Path, moving: Path, folder: Path) -> None:
    import ants

    result = ants.registration(
        ants.image_read(str(fixed)),
        ants.image_read(str(moving)),
        {"affine": "Affine", "diffeomorphic": "SyN"}[kind],
        outprefix=f"{folder}/",
    )
    ants.image_write(result["warpedmovout"], str(folder / "warped.nii.gz"))


def move_labels(peer: str, fixed: Path, labels: Path, folder: Path) -> Path:
    """Send labels through the transform in `folder`, by nearest neighbour."""
    moved = folder / "labels.nii.gz"
    if peer == "greedy":
        greedy(f"-rf {fixed} -ri NN -rm {labels} {moved} -r {greedy_chain(folder)}")
        return moved
    import ants

    chain = [*folder.glob("1Warp.nii.gz"), folder / "0GenericAffine.mat"]
    images = (ants.image_read(str(path)) for path in (fixed, labels))
    result = ants.apply_transforms(*images, [str(path) for path in chain], "nearestNeighbor")
    ants.image_write(result, str(moved))
    return moved


if __name__ == "__main__":
    run = {"greedy": register_with_greedy, "ants": register_with_ants}[sys.argv[1]]
    run(sys.argv[2], *map(Path, sys.argv[3:]))
