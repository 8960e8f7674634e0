"""Real electrode layouts, carried onto one real patient's cortex."""

import numpy as np

from brainnorm import Points, read_points
from brainnorm.problems import collect_warnings
from brainnorm.surface import Correspondence, Hemisphere
from training.data import data_folder

_FEWEST_CONTACTS = 20


def layouts_on(cortex: Hemisphere, average: Hemisphere) -> dict[str, Points]:
    """The grids and strips of ecog-ccep, from fsaverage through FreeSurfer's sphere.

    Those of the other hemisphere are mirrored first. As real contacts do, each lies on a crown.
    """
    from scipy.spatial import KDTree

    to_patient = Correspondence.from_sphere_reg(average, cortex).inverse()
    crowns_mm = cortex.surface.vertices_mm[cortex.depth_mm < 1.5]
    crowns, found = KDTree(crowns_mm), {}
    for file in sorted(data_folder().glob("sites/ecog-ccep/*_electrodes.tsv")):
        with collect_warnings():
            points = read_points(file)
        kept = points.placed & np.isin(points.columns["group"], ("grid", "strip"))
        if kept.sum() >= _FEWEST_CONTACTS:
            on_average_mm = points.positions_mm[kept]
            on_average_mm[:, 0] = np.abs(on_average_mm[:, 0]) * (-1 if cortex.side == "lh" else 1)
            nearest = crowns.query(to_patient.carry(on_average_mm).points_mm)[1]
            found[file.name[15:17]] = Points(
                tuple(np.array(points.names)[kept]), crowns_mm[nearest]
            )
    return found
