"""The reference's intracranial surface and outer skull, and the model of the surface's edge."""

import functools
from dataclasses import dataclass, fields

import numpy as np

from brainnorm.reference import FOLDER
from brainnorm.space.image import Array

VAULT_FILE = FOLDER / "vault.npz"
SKULL_FILE = FOLDER / "skull.npz"
FORMAT_VERSION = 1


@dataclass(frozen=True, eq=False)
class Vault:
    """A smooth closed surface just inside the reference's skull, with outward unit normals."""

    vertices_mm: Array
    faces: Array
    normals: Array
    layers: tuple[Array, ...] = ()
    """The edge model. Each matrix holds a layer's weights, with its biases as the last row."""

    @property
    def centre_mm(self) -> Array:
        return self.vertices_mm.mean(axis=0, dtype=float)


@dataclass(frozen=True, eq=False)
class Skull:
    """The outer skull over each of the vault's vertices."""

    points_mm: Array
    thickness_mm: Array
    """From the intracranial surface to the outer skull."""
    usable: Array
    """Whether the point is found in the reference and in most people."""
    variations_mm: Array
    """Columns: the main ways in which skulls differ round a cavity of one size, at one SD each."""


@functools.cache
def load_vault() -> Vault:
    with np.load(VAULT_FILE) as stored:
        layers = tuple(stored[name] for name in sorted(stored) if name.startswith("layer"))
        return Vault(stored["vertices_mm"], stored["faces"], stored["normals"], layers)


@functools.cache
def load_skull() -> Skull:
    with np.load(SKULL_FILE) as stored:
        return Skull(*(stored[field.name] for field in fields(Skull)))
