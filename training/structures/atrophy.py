"""Known changes of one structure's volume, from which the network learns to show a loss in full.

Trained on single patches, it draws each hidden border where that usually lies, and so shows about
half of a small loss.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from brainnorm.space.image import Array
from brainnorm.space.interpolation import Voxels

_FLUID = (0, 1, 4, 46, 49, 50, 51, 52)
_MARGIN_VOXELS = 20
# The share of each kind of loss that the network is asked to show. It knows the training heads too
# well: in others it shows less of a loss that closes in, and more of one that fluid replaces.
_ASKED = {"replaced": 0.88, "fluid widens": 1.0, "closes in": 1.15}


@dataclass(frozen=True, eq=False)
class Loss:
    """A structure shrinks by the flow, and fluid replaces its rim. Arrays cover a box round it."""

    first: Array
    centre: Array
    flow: Array
    """Where each voxel's contents come from."""
    followed: float
    """The share of the flow that the atlas's warp takes up."""
    rim: Array

    def shifts(self, voxels: Array) -> Array:
        return Voxels(self.flow).linear(voxels - self.first[:, None])

    def replaced(self, voxels: Array) -> Array:
        return Voxels(self.rim).linear(voxels - self.first[:, None])


def flow_into(growth: Array, reach_voxels: float) -> Array:
    """The velocity into places that grow. The tissue within `reach_voxels` gives way."""
    shape = [fft.next_fast_len(size, real=True) for size in growth.shape]
    waves = np.ix_(fft.fftfreq(shape[0]), fft.fftfreq(shape[1]), fft.rfftfreq(shape[2]))
    squared = sum((2 * np.pi * wave).astype(np.float32) ** 2 for wave in waves)
    spectrum = fft.rfftn(growth.astype(np.float32), shape) / (squared + reach_voxels**-2)
    potential = fft.irfftn(spectrum, shape)[tuple(map(slice, growth.shape))]
    return np.stack(np.gradient(potential), axis=-1).astype(np.float32)


def before_and_after(
    labels: Array, number: int, rng: np.random.Generator
) -> tuple[Loss, Loss, float]:
    """Two states of a structure, and the change of its log volume that the network should show.

    It loses 8 to 25%. Fluid replaces its rim, or the fluid beside it widens, or tissue closes in.
    """
    centre = np.argwhere(labels == number).mean(axis=0).round().astype(int)
    first = np.maximum(centre - _MARGIN_VOXELS, 0)
    labels = labels[tuple(map(slice, first, centre + _MARGIN_VOXELS))]
    within, fluid = labels == number, np.isin(labels, _FLUID)
    share, way = rng.uniform(0.08, 0.25), rng.random()
    uneven = ndimage.gaussian_filter(rng.standard_normal(labels.shape, np.float32), 3)
    uneven = np.exp(rng.uniform(0, 0.4) * uneven / uneven.std())
    none, still = np.zeros(labels.shape, np.float32), np.zeros((*labels.shape, 3), np.float32)

    def state(flow: Array, rim: Array, followed: float) -> Loss:
        return Loss(first.astype(np.float32), centre, flow, followed, rim)

    if way < 0.25:
        nearness = uneven * ndimage.gaussian_filter(fluid.astype(np.float32), rng.uniform(0.7, 2))
        rim = within & (nearness > np.quantile(nearness[within], 1 - share))
        change = _ASKED["replaced"] * np.log(1 - share)
        return state(still, none, 0), state(still, rim.astype(np.float32), 0), change

    growth, asked = -uneven * within, _ASKED["closes in"]
    if way < 0.45 and (beside := fluid & ndimage.binary_dilation(within, iterations=2)).any():
        growth += beside * min(rng.uniform(0.4, 1) * within.sum() / beside.sum(), 3)
        asked = _ASKED["fluid widens"]
    growth = ndimage.gaussian_filter(growth, rng.uniform(0.2, 0.8))
    flow = flow_into(growth, np.exp(rng.uniform(np.log(3), np.log(20))))
    flow /= sum(np.gradient(flow[..., axis], axis=axis) for axis in range(3))[within].mean()
    swelling, followed = rng.uniform(0, 0.6), rng.uniform(0.45, 0.75)
    before, after = (flow * np.float32(share * part) for part in (-swelling, 1 - swelling))
    change = asked * np.log((1 - share * swelling) / (1 + share * (1 - swelling)))
    return state(before, none, followed), state(after, none, followed), change
