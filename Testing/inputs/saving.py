"""One image, saved in each of the ways that users bring it. Each writer returns the path."""

import nibabel
import numpy as np
import SimpleITK as sitk
from scipy.io import netcdf_file

from brainnorm import Image
from helpers.known_transforms import to_itk


def nifti(path, image, sform=None, qform=None, **fields):
    """With only the matrices given, and then with these header fields overwritten."""
    saved = nibabel.Nifti1Image(image.data, None, dtype=image.data.dtype)
    saved.header["pixdim"][1:4] = image.spacing_mm
    if qform is not None:
        saved.set_qform(qform, code=1)
    if sform is not None:
        saved.set_sform(sform, code=2)
    nibabel.save(saved, path)
    if fields:
        header = nibabel.load(path).header
        for name, value in {"vox_offset": 352, **fields}.items():
            header[name] = value
        path.write_bytes(header.binaryblock + path.read_bytes()[348:])
    return path


def dicom(folder, image, series="1.2.3", skip=None, prefix="", compressor="", **tags):
    folder.mkdir(exist_ok=True)
    to_lps = np.diag([-1, -1, 1, 1]) @ image.voxel_to_world
    cosines = (to_lps[:3, :2] / image.spacing_mm[:2]).T.ravel()
    writer = sitk.ImageFileWriter()
    writer.KeepOriginalImageUIDOn()
    writer.SetUseCompression(bool(compressor))
    writer.SetCompressor(compressor)
    for k in set(range(image.shape[2])) - {skip}:
        plane = sitk.GetImageFromArray(image.data[:, :, k].T)
        plane.SetSpacing(image.spacing_mm[:2].tolist())
        for tag, value in {
            "0008|0060": "MR",
            "0020|000e": series,
            "0020|0032": "\\".join(f"{v:.6f}" for v in (to_lps @ [0, 0, k, 1])[:3]),
            "0020|0037": "\\".join(f"{v:.9f}" for v in cosines),
            **tags,
        }.items():
            plane.SetMetaData(tag, value)
        # The names are not in the slices' order.
        writer.SetFileName(str(folder / f"{prefix}{series}-{k * 7 % 11}-{k}.dcm"))
        writer.Execute(plane)
    return folder


def frames_of(image, **attributes):
    """Each slice as a frame for `enhanced_dicom`."""
    to_lps = np.diag([-1, -1, 1, 1]) @ image.voxel_to_world
    return [
        {
            "pixels": image.data[:, :, k].T,
            "ImagePositionPatient": (to_lps @ [0, 0, k, 1])[:3].round(6).tolist(),
            "ImageOrientationPatient": (to_lps[:3, :2] / image.spacing_mm[:2])
            .T.round(9)
            .ravel()
            .tolist(),
            "PixelSpacing": image.spacing_mm[1::-1].round(9).tolist(),
            **attributes,
        }
        for k in range(image.shape[2])
    ]


_MACROS = {
    "PlanePositionSequence": ["ImagePositionPatient"],
    "PlaneOrientationSequence": ["ImageOrientationPatient"],
    "PixelMeasuresSequence": ["PixelSpacing"],
    "MRImageFrameTypeSequence": ["ComplexImageComponent"],
    "MREchoSequence": ["EffectiveEchoTime"],
    "PixelValueTransformationSequence": ["RescaleSlope", "RescaleIntercept"],
}


def enhanced_dicom(path, frames, packed=False, **attributes):
    """An Enhanced MR file. What all frames have alike goes in the shared functional groups."""
    from pydicom import Dataset, uid

    def dataset(**values):
        made = Dataset()
        made.update(values)
        return made

    shared, own = Dataset(), [Dataset() for _ in frames]
    for macro, keys in _MACROS.items():
        values = [{key: frame[key] for key in keys if key in frame} for frame in frames]
        is_shared = all(value == values[0] for value in values)
        for group, value in zip([shared] if is_shared else own, values, strict=False):
            group.update({macro: [dataset(**value)]} if value else {})
    file = dataset(
        SOPClassUID=uid.EnhancedMRImageStorage,
        SOPInstanceUID=uid.generate_uid(entropy_srcs=[path.name]),
        StudyInstanceUID="1.2",
        SeriesInstanceUID="1.2.3",
        SharedFunctionalGroupsSequence=[shared],
        PerFrameFunctionalGroupsSequence=own,
        **{"Modality": "MR"} | attributes,
    )
    pixels = np.array([frame["pixels"] for frame in frames], np.int16)
    file.set_pixel_data(pixels, "MONOCHROME2", 16, generate_instance_uid=False)
    if packed:
        file.compress(uid.RLELossless, generate_instance_uid=False)
    path.parent.mkdir(exist_ok=True)
    file.save_as(path, enforce_file_format=True)
    return path


def minc(path, image, time_axis=None):
    cosines = image.voxel_to_world[:3, :3] / image.spacing_mm
    with netcdf_file(path, "w") as file:
        for axis, name in enumerate(("xspace", "yspace", "zspace")):
            file.createDimension(name, image.shape[axis])
            variable = file.createVariable(name, "d", ())
            variable.spacing, variable.step = b"regular__", np.float64(image.spacing_mm[axis])
            variable.start = cosines[:, axis] @ image.voxel_to_world[:3, 3]
            variable.direction_cosines = cosines[:, axis]
        axes, values = ["zspace", "yspace", "xspace"], image.data.T * 8
        if time_axis is not None:
            file.createDimension("time", 1)
            file.createVariable("time", "d", ()).spacing = b"regular__"
            axes.insert(time_axis, "time")
            values = np.expand_dims(values, time_axis)
        stored = file.createVariable("image", "h", axes)
        stored[:] = values
        stored.signtype, stored.valid_range = b"signed__", np.array([0.0, 8.0 * image.data.max()])
        file.createVariable("image-min", "d", ()).data[...] = 0
        file.createVariable("image-max", "d", ()).data[...] = image.data.max()
    return path


def plain(stem, image):
    return nifti(stem.with_suffix(".nii"), image, image.voxel_to_world)


def reordered(image):
    turned = nibabel.Nifti1Image(image.data, image.voxel_to_world)
    turned = turned.as_reoriented(np.array([[2, -1], [0, 1], [1, 1]]))
    return Image(np.asanyarray(turned.dataobj), turned.affine)


def _by_itk(stem, image):
    sitk.WriteImage(to_itk(image), stem.with_suffix(".nrrd"))
    return stem.with_suffix(".nrrd")


def _mgz(stem, image):
    nibabel.MGHImage(image.data, image.voxel_to_world).to_filename(stem.with_suffix(".mgz"))
    return stem.with_suffix(".mgz")


def _in_unit(stem, image, code, mm):
    scaled = Image(image.data, np.diag([1 / mm] * 3 + [1]) @ image.voxel_to_world)
    return nifti(stem.with_suffix(".nii"), scaled, scaled.voxel_to_world, xyzt_units=code)


def _odd_in_every_way(stem, image):
    """Reordered, big-endian, with a slope and an intercept, four axes, and in metres."""
    image = reordered(image)
    header = nibabel.Nifti1Header(endianness=">")
    header.set_data_shape((*image.shape, 1))
    header.set_data_dtype(">i2")
    header.set_slope_inter(0.5, -3)
    header.set_xyzt_units("meter")
    header.set_sform(np.diag([1e-3] * 3 + [1]) @ image.voxel_to_world, code=1)
    header["pixdim"][1:4], header["vox_offset"] = image.spacing_mm / 1000, 352
    stored = (2 * (image.data + 3)).astype(">i2").tobytes("F")
    stem.with_suffix(".nii").write_bytes(header.binaryblock + bytes(4) + stored)
    return stem.with_suffix(".nii")


def _with_nan(stem, image):
    data = image.data.astype(np.float32)
    data[0, 0, :5] = np.nan
    return plain(stem, image.with_data(data))


def _truncated(stem, image):
    path = nifti(stem.with_suffix(".nii.gz"), image, image.voxel_to_world)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 3 // 4])
    return path


def _empty(stem, _):
    stem.with_suffix(".nii").touch()
    return stem.with_suffix(".nii")


def _header(**fields):
    return lambda stem, image: nifti(
        stem.with_suffix(".nii"), image, image.voxel_to_world, **fields
    )


SAME = {
    "plain": plain,
    "reordered": lambda stem, image: plain(stem, reordered(image)),
    "nrrd": _by_itk,
    "mgz": _mgz,
    "minc": lambda stem, image: minc(stem.with_suffix(".mnc"), image),
    "dicom": dicom,
    "rounded": lambda stem, image: plain(stem, Image(image.data, image.voxel_to_world.round(4))),
    "microns": lambda stem, image: _in_unit(stem, image, 3, 0.001),
    "floats": lambda stem, image: plain(stem, image.with_data(image.data.astype(np.float32))),
    "odd": _odd_in_every_way,
}
"""The same numbers, and nothing said of the file."""

WARNED = {
    "nan": (_with_nan, "5 NaN voxels"),
    "qform": (
        lambda stem, image: nifti(
            stem.with_suffix(".nii"), image, image.voxel_to_world, np.diag([*image.spacing_mm, 1])
        ),
        "sform and qform disagree",
    ),
    "pixdim": (_header(pixdim=[1, 7, 7, 7, 1, 1, 1, 1]), "The sform is used"),
}
"""The same numbers, and this warning."""

BROKEN = {
    "truncated": (_truncated, "truncated"),
    "empty": (_empty, "0 bytes"),
    "zeros": (lambda stem, image: plain(stem, image.with_data(0 * image.data)), "voxel is zero"),
    "absent": (lambda stem, _: stem.with_suffix(".nii"), "does not exist"),
    "absurd": (_header(dim=[3, 30000, 30000, 30000, 1, 1, 1, 1]), "limit is 1,073,741,824"),
    "kilometre": (_header(xyzt_units=1), "limit is 5,000"),
}
"""A failure that names the file, and this cause."""

WRITERS = SAME | {form: write for form, (write, _) in (WARNED | BROKEN).items()}
