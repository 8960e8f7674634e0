import numpy as np

from brainnorm import Points, write_image, write_points
from helpers.small_runs import heads


def write(folder):
    first, second = (head.values for head in heads()[:2])
    for name in ("fixed", "template"):
        write_image(first["image"], folder / f"{name}.nii.gz")
    for name in ("moving", "t1"):
        write_image(second["image"], folder / f"{name}.nii.gz")
    write_image(second["labels"], folder / "labels.nii.gz")
    places_mm = np.array([(0, 2, -4), (0, -24, -2), (0, -10, 50), (40, 0, 9), (-40, -50, 9.0)])
    points = Points(("AC", "PC", "midline", "right", "left"), places_mm)
    for name in ("fixed", "moving", "f", "m", "sites"):
        write_points(points, folder / f"{name}.fcsv")
    for name in ("targets", "acpc"):
        write_points(points, folder / f"{name}.mrk.json")
