"""Rebuild the network that finds lesions from IXI, in about half an hour on one core."""

import argparse
import pickle
from pathlib import Path

import numpy as np

from brainnorm.head.lesions.network import NETWORK_FILE
from brainnorm.space.image import Array
from training.lesions.heads import Head, prepare, priors_of
from training.lesions.learning import train
from training.structures.heads import split


def prepared(cache: Path) -> tuple[list[Head], Array]:
    """The training heads and their priors. They are kept in `cache`."""
    path = cache / "lesion-heads.pickle"
    if not path.exists():
        subjects, _ = split()
        priors = priors_of(subjects, cache)
        path.write_bytes(pickle.dumps(([prepare(s, cache, priors) for s in subjects], priors)))
    return pickle.loads(path.read_bytes())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checkpoints", type=Path, help="a folder to work in and to resume from")
    cache = parser.parse_args().checkpoints
    cache.mkdir(parents=True, exist_ok=True)
    heads, priors = prepared(cache)
    model = train(heads, priors, cache / "lesions.pt")
    arrays = {name: array.contiguous().numpy() for name, array in model.state_dict().items()}
    arrays["priors"] = priors
    np.savez_compressed(
        NETWORK_FILE, **{n: array.astype(np.float16) for n, array in arrays.items()}
    )


if __name__ == "__main__":
    main()
