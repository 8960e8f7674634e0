"""Rebuild the template, atlas and network of `brainnorm label` from IXI, in about five hours."""

import argparse
import pickle
from pathlib import Path

import numpy as np

from brainnorm.head.structures.atlas import ATLAS_FILE, load_atlas
from brainnorm.head.structures.template import TEMPLATE_FILE
from brainnorm.reference import FOLDER
from training.structures.atlas import build_atlas
from training.structures.examples import prepare
from training.structures.heads import STRIPPINGS, split, warp_of
from training.structures.learning import refine, train
from training.structures.template import build_template


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checkpoints", type=Path, help="a folder to work in and to resume from")
    parser.add_argument("--keep-network", action="store_true", help="stop after the atlas")
    arguments = parser.parse_args()
    cache = arguments.checkpoints
    cache.mkdir(parents=True, exist_ok=True)
    subjects, _ = split()
    if not (cache / ATLAS_FILE.name).exists():
        build_template(TEMPLATE_FILE)
        build_atlas(subjects, cache, cache / ATLAS_FILE.name)
    ATLAS_FILE.write_bytes((cache / ATLAS_FILE.name).read_bytes())
    if arguments.keep_network:
        return
    atlas = load_atlas()
    heads = []
    for subject in subjects:
        path = cache / f"{subject.id}.head"
        if not path.exists():
            warps = {stripping: warp_of(subject, cache, stripping) for stripping in STRIPPINGS}
            path.write_bytes(pickle.dumps(prepare(subject, warps, atlas)))
        heads.append(pickle.loads(path.read_bytes()))
    model = train(heads, atlas, cache / "network.pt")
    model = refine(model, heads, atlas, cache / "refined.pt")
    weights = {name: array.contiguous().numpy() for name, array in model.state_dict().items()}
    np.savez_compressed(FOLDER / "structure_network.npz", **weights)


if __name__ == "__main__":
    main()
