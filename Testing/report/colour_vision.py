"""How colours look without red or green cones (Viénot, Brettel and Mollon 1999)."""

import itertools

import numpy as np

_RGB_TO_LMS = np.array(
    [[17.8824, 43.5161, 4.11935], [3.45565, 27.1554, 3.86714], [0.0299566, 0.184309, 1.46709]]
)
_VISIONS = {
    "usual": np.eye(3),
    "protanopia": np.array([[0, 2.02344, -2.52581], [0, 1, 0], [0, 0, 1]]),
    "deuteranopia": np.array([[1, 0, 0], [0.494207, 0, 1.24827], [0, 0, 1]]),
}
_RGB_TO_XYZ = np.array(
    [[0.4124, 0.3576, 0.1805], [0.2126, 0.7152, 0.0722], [0.0193, 0.1192, 0.9505]]
)


def _lab(colours, vision):
    shares = np.array(colours, float) / 255
    linear = np.where(shares > 0.04045, ((shares + 0.055) / 1.055) ** 2.4, shares / 12.92)
    seen = (linear @ (np.linalg.inv(_RGB_TO_LMS) @ vision @ _RGB_TO_LMS).T).clip(0, 1)
    xyz = seen @ _RGB_TO_XYZ.T / _RGB_TO_XYZ.sum(axis=1)
    x, y, z = np.where(xyz > 0.008856, np.cbrt(xyz), 7.787 * xyz + 16 / 116).T
    return np.column_stack([116 * y - 16, 500 * (x - y), 200 * (y - z)])


def least_difference(colours):
    """The least CIELAB distance between any two RGB colours, in any vision. About 2 can be seen."""
    return min(
        np.linalg.norm(one - other)
        for vision in _VISIONS.values()
        for one, other in itertools.combinations(_lab(colours, vision), 2)
    )
