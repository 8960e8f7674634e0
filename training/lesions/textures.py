"""Smooth random fields, cut from a few that are made once."""

import functools

import numpy as np
from scipy import ndimage

from brainnorm.space.image import Array

_SIDE = 128


def texture(rng: np.random.Generator, shape: tuple[int, ...], sd_nodes: float) -> Array:
    """White noise blurred by this much, with an SD of 1."""
    field = _field(sd_nodes)[rng.integers(2)]
    field = field[:: rng.choice((-1, 1)), :: rng.choice((-1, 1))].swapaxes(0, rng.integers(2))
    first = rng.integers(0, _SIDE + 1 - np.array(shape))
    return field[tuple(map(slice, first, first + shape))]


def ramp(values: Array) -> Array:
    """From 0 to 1, as `values` go from −0.5 to 0.5."""
    return np.clip(values + 0.5, 0, 1)


@functools.cache
def _field(sd_nodes: float) -> tuple[Array, Array]:
    noise = np.random.default_rng(round(10 * sd_nodes)).standard_normal((_SIDE,) * 3, np.float32)
    field = ndimage.gaussian_filter(noise, sd_nodes, mode="wrap")
    field = (field - field.mean()) / field.std()
    return field, -field
