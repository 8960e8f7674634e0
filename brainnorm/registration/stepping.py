"""Takes a warp's small steps: all that is done to each node, while it is in the processor's cache.

The arrays are flat, so each neighbour lies a fixed distance away. Lengths are in nodes.
"""

import numpy as np

from brainnorm.space.image import Array
from brainnorm.space.threads import each
from brainnorm.space.volumes.fields import cross, dot

_NODES_AT_ONCE = 12_288
_EVENED_DOWN_TO = 0.2


class Stepper:
    """Holds `shifts` of shape (3, i, j, k), whose outermost nodes never move.

    `evening` is how far the log Jacobian diffuses in a step, which spreads each change of volume
    to its sides. Unlike smoothing, it leaves alone the shears that bring one gyrus onto another.
    """

    def __init__(
        self,
        shifts: Array,
        *,
        momentum: float,
        longest_step: float,
        smoothing_sd: float,
        evening: float,
    ) -> None:
        shape = shifts.shape[1:]
        self.shifts = np.array(shifts, np.float32, order="C")
        self._momentum, self._longest = momentum, longest_step
        beside = np.exp(-0.5 / smoothing_sd**2)
        self._smoothing = float(beside / (1 + 2 * beside))
        self._strides = (shape[1] * shape[2], shape[2], 1)
        free = np.zeros(shape, np.float32)
        free[1:-1, 1:-1, 1:-1] = 1
        self._free = free.ravel()
        # Evening needs the Jacobian on both sides, which the outermost nodes lack.
        free = np.zeros(shape, np.float32)
        free[2:-2, 2:-2, 2:-2] = evening / 2
        self._evened = free.ravel()
        self._velocity = np.zeros((3, free.size), np.float32)
        self._log_jacobian = np.zeros(free.size, np.float32)
        first, stop = self._strides[0], free.size - self._strides[0]
        starts = range(first, stop, _NODES_AT_ONCE)
        self._runs = [slice(start, min(start + _NODES_AT_ONCE, stop)) for start in starts]

    def take(self, step: Array) -> None:
        """Add `step` to the momentum, take that before the field, and smooth the field."""
        step, old = step.reshape(3, -1), self.shifts.reshape(3, -1)
        new, log_jacobian = old.copy(), np.zeros_like(self._log_jacobian)

        def fill(run: slice) -> None:
            velocity = self._velocity[:, run]
            velocity *= self._momentum
            velocity += step[:, run]
            velocity *= self._longest / np.maximum(np.sqrt(dot(velocity, velocity)), self._longest)
            here, columns = old[:, run], []
            twice, change = 2 * here, np.zeros_like(here)
            for axis, stride in enumerate(self._strides):
                # The Jacobian is that of the step before, since its neighbours are not yet known.
                slope = np.subtract(*_beside(self._log_jacobian, run, stride))
                half_step = (velocity[axis] + slope * self._evened[run]) / 2
                # Linear interpolation along this axis, from the slope and the bend at the node.
                ahead, behind = _beside(old, run, stride)
                column, bend = ahead - behind, ahead + behind
                column[axis] += 2
                bend -= twice
                bend *= np.abs(half_step) + self._smoothing
                change += bend
                change += column * half_step
                columns.append(column)
            change *= self._free[run]
            new[:, run] += change
            determinant = dot(columns[0], cross(columns[1], columns[2])) / 8
            np.log(np.maximum(determinant, _EVENED_DOWN_TO), out=log_jacobian[run])

        each(fill, self._runs)
        self.shifts, self._log_jacobian = new.reshape(self.shifts.shape), log_jacobian


def _beside(flat: Array, run: slice, stride: int) -> tuple[Array, Array]:
    """The next and the previous neighbour of each node."""
    start, stop = run.start, run.stop
    return flat[..., start + stride : stop + stride], flat[..., start - stride : stop - stride]
