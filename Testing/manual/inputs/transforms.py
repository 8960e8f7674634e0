import numpy as np
import SimpleITK as sitk

from brainnorm import Points, write_image, write_points, write_transform
from helpers.foreign_transforms import field_file, nodes_mm
from helpers.known_transforms import AFFINE, texture

QUICK = True


def write(folder):
    scan = texture()
    for name in ("t1", "standard"):
        write_image(scan, folder / f"{name}.nii.gz")
    write_image(scan.with_data(np.uint8(nodes_mm(scan)[..., 0] > 0)), folder / "labels.nii.gz")
    for name in ("targets.mrk.json", "electrodes.csv", "peaks.tsv"):
        write_points(Points(("a", "b"), [(0, 2, -4), (9, -14, 2)]), folder / name)

    (folder / "fit").mkdir()
    write_transform(AFFINE, folder / "fit/transform.h5", scan, scan)
    shifts = np.sin(nodes_mm(scan) / 20)
    field_file(folder / "ants_1Warp.nii.gz", scan, shifts, intent_code=1007)
    sitk.WriteTransform(sitk.AffineTransform(3), folder / "ants_0GenericAffine.mat")
    field_file(folder / "y_t1.nii", scan, nodes_mm(scan) + shifts, descrip="Deformation")
    field_file(folder / "highres2standard_warp.nii.gz", scan, shifts, (3,), intent_code=2006)
    (folder / "talairach.xfm").write_text(
        "MNI Transform File\nTransform_Type = Linear;\nLinear_Transform =\n"
        "1.1 0 0 1\n0 1.05 0 -2\n0 0 1.1 -5 ;\n"
    )
