"""NIfTI, Analyze, MGZ and MINC, through nibabel."""

import logging
import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import numpy as np

from brainnorm.io.files import read_start, reading, require_room_for
from brainnorm.io.images.stored import Stored
from brainnorm.io.limits import check_image_size
from brainnorm.problems import InputError, collect_warnings, warn
from brainnorm.space.image import Array, Image, Timing
from brainnorm.space.nifti import from_nifti, timing_in

# By NIfTI's unit code. No unit means millimetres.
_MM_PER_UNIT = {1: 1000.0, 3: 0.001}
_MS_PER_UNIT = {"sec": 1000.0, "msec": 1.0, "usec": 0.001}
_BYTES_AT_ONCE = 1 << 20
_NIFTI_HEADER_BYTES = 348
_OTHER_HALF = {".hdr": (".img", "voxels"), ".img": (".hdr", "header")}
_PACKED_ENDINGS = (".gz", ".mgz")
_MGH_HAS_POSITION = slice(28, 30)
_repairs: ContextVar[list[str] | None] = ContextVar("repairs", default=None)


def load(path: Path) -> Any:
    """nibabel's image, of which only the header has been read."""
    import nibabel

    _check_files(path)
    nibabel.imageglobals.logger.addFilter(_keep_repair)
    repairs: list[str] = []
    token = _repairs.set(repairs)
    try:
        image = nibabel.load(path, mmap=False)
    finally:
        _repairs.reset(token)
    if isinstance(image, nibabel.Cifti2Image):
        raise InputError(
            f"{path} is a CIFTI file, not a volume. Take its volume out with "
            "`wb_command -cifti-separate`."
        )
    check_image_size(path, image.shape)
    has_sform = isinstance(image.header, nibabel.Nifti1Header) and image.header["sform_code"] > 0
    if not has_sform and any("non-zero" in repair for repair in repairs):
        warn(f"{path} gives a voxel size of 0, which is taken as 1 mm. Correct its header.")
    if any("form_code" in repair for repair in repairs):
        warn(f"{path} has an unknown sform or qform code, so that matrix is ignored.")
    return image


def shape_and_spacing(path: Path) -> tuple[tuple[int, ...], tuple[float, ...]]:
    """The header of a NIfTI-1 file is read ten times as fast without its image."""
    import nibabel

    with _open(path, "rb") as stream:
        start = stream.read(_NIFTI_HEADER_BYTES)
    if start.endswith(b"n+1\0"):
        header = nibabel.Nifti1Header(start, check=False)
        return header.get_data_shape(), header.get_zooms()
    image = load(path)
    return image.shape, image.header.get_zooms()


def _keep_repair(record: logging.LogRecord) -> bool:
    """nibabel would print each repair of a header, without the file's name."""
    if (repairs := _repairs.get()) is not None:
        repairs.append(record.getMessage())
    return repairs is None


def _check_files(path: Path) -> None:
    if (ending := path.suffix.lower()) in _OTHER_HALF:
        other, role = _OTHER_HALF[ending]
        other_path = path.with_suffix(other.upper() if path.suffix.isupper() else other)
        if other_path.with_name(f"{other_path.name}.gz").exists() and not other_path.exists():
            raise InputError(f"{path} needs {other_path.name}, which is gzipped. Unpack that.")
        if not other_path.exists():
            raise InputError(
                f"{path} is half of an image. Put {other_path.name}, its {role}, beside it."
            )
    start = read_start(path, _NIFTI_HEADER_BYTES)
    if ending == ".nii" and start.startswith(b"\x1f\x8b"):
        raise InputError(f"{path} is gzipped. Add .gz to its name.")
    if ending == ".gz" and start.endswith(b"n+1\0") and not start.startswith(b"\x1f\x8b"):
        raise InputError(f"{path} is not gzipped. Remove .gz from its name.")


def read(path: Path) -> Stored:
    import nibabel

    image = load(path)
    if isinstance(image, nibabel.Minc1Image):
        return Stored(_minc_voxels(image), image.affine)
    if isinstance(image, nibabel.MGHImage):
        with _open(path, "rb") as stream:
            if not any(stream.read(_MGH_HAS_POSITION.stop)[_MGH_HAS_POSITION]):
                warn(f"{path} records no position, so 1 mm voxels are assumed. Check their size.")
    return _described(stored_voxels(image.dataobj), image, path)


def from_memory(image: Any, name: Path) -> Stored:
    """By the rules for its file, so that an image and its path give the same result."""
    import nibabel

    check_image_size(name, image.shape)
    if isinstance(image, nibabel.Minc1Image) and nibabel.is_proxy(image.dataobj):
        return Stored(_minc_voxels(image), image.affine)
    # nibabel tells the header of a changed `affine` only when it saves the image.
    saved = type(image)(image.dataobj, image.affine, image.header)
    return _described(np.asanyarray(image.dataobj), saved, name)


def unchanged_file(image: Any) -> Path | None:
    """The file that an image was loaded from, unless the two have come to differ."""
    import nibabel

    stored = image.dataobj
    if not (nibabel.is_proxy(stored) and isinstance(getattr(stored, "file_like", None), str)):
        return None
    path = Path(stored.file_like).absolute()
    with reading(path, "an image"), collect_warnings():
        fresh = load(path)
    is_same = fresh.header == image.header and np.array_equal(fresh.affine, image.affine)
    return path if is_same and fresh.shape == image.shape else None


def _described(data: Array, image: Any, path: Path) -> Stored:
    import nibabel

    header = image.header
    if isinstance(header, nibabel.Nifti1Header):
        code = int(header["sform_code"]) or int(header["qform_code"])
        space = from_nifti(code, header["descrip"].item())
        return Stored(data, _nifti_voxel_to_world(path, header), space, timing_in(header))
    step, unit = 0.0, "unknown"
    if isinstance(image, nibabel.AnalyzeImage):
        warn(f"{path} is an Analyze file, which does not record left and right. Check its sides.")
        step = float(header["pixdim"][4])
    elif isinstance(image, nibabel.MGHImage):
        step, unit = float(header["tr"]), "msec"
    return Stored(data, image.affine, "", Timing(step, unit) if 0 < step < math.inf else None)


@contextmanager
def _open(path: Path, mode: str) -> Iterator[Any]:
    try:
        from isal.igzip import IGzipFile as GzipFile  # Four times as fast as zlib.
    except ImportError:
        from gzip import GzipFile  # type: ignore[assignment]
    with path.open(mode) as file:
        if path.name.lower().endswith(_PACKED_ENDINGS):
            # With no name or time in its header, the same image as a rule gives the same bytes.
            with GzipFile("", mode, compresslevel=1, fileobj=file, mtime=0) as stream:
                yield stream
        else:
            yield file


def stored_voxels(stored: Any) -> Array:
    path, length = Path(stored.file_like), math.prod(map(int, stored.shape))
    end = stored.offset + length * stored.dtype.itemsize
    require_room_for(end, path, packed=path.name.lower().endswith(_PACKED_ENDINGS))
    with _open(path, "rb") as stream:
        try:
            flat = np.empty(length, stored.dtype)
        except MemoryError:
            # More memory would not help a file that ends early.
            if sum(map(len, iter(lambda: stream.read(_BYTES_AT_ONCE), b""))) < end:
                raise EOFError from None
            raise
        unread = flat.view(np.uint8).data
        for start in range(0, stored.offset, _BYTES_AT_ONCE):
            if not stream.read(min(stored.offset - start, _BYTES_AT_ONCE)):
                raise EOFError
        while unread:
            if not (count := stream.readinto(unread[:_BYTES_AT_ONCE])):
                raise EOFError
            unread = unread[count:]
        # The checksum is tested only at the stream's end, which nibabel never reaches.
        while stream.read(_BYTES_AT_ONCE):
            pass
    data = flat.reshape(stored.shape, order="F")
    if (stored.slope, stored.inter) == (1, 0):
        return data
    scaled = data.astype(np.promote_types(data.dtype, np.float32))
    scaled *= stored.slope
    scaled += stored.inter
    return scaled


def _minc_voxels(image: Any) -> Array:
    data = np.asanyarray(image.dataobj)
    # Time may be any of the axes, and the matrix describes the other three.
    names = image.dataobj.minc_file._dim_names
    others = [axis for axis, name in enumerate(names) if not name.endswith("space")]
    if len(names) - len(others) < 3:
        return data.ravel()
    return np.moveaxis(data, others, range(3, len(names)))


def _nifti_voxel_to_world(path: Path, header: Any) -> Array:
    """The sform as written; else the qform; else the voxel size along R, A and S."""
    sform = _usable(header.get_sform()) if header["sform_code"] > 0 else None
    try:
        qform = _usable(header.get_qform()) if header["qform_code"] > 0 else None
    except ValueError:  # The quaternion is not a rotation.
        qform = None
    voxel_size = np.abs(header["pixdim"][1:4]).astype(float)

    if sform is not None:
        matrix = sform
        spacing = np.linalg.norm(sform[:3, :3], axis=0)
        if not np.allclose(spacing, voxel_size, rtol=2e-3, atol=0):
            warn(
                f"{path}: the sform's voxel size ({_triple(spacing)}) disagrees with the header's "
                f"({_triple(voxel_size)}). The sform is used; correct the header if that is wrong."
            )
        elif qform is not None and not _same_place(sform, qform, header.get_data_shape()):
            warn(f"{path}: the sform and qform disagree. The sform is used; check the position.")
    elif qform is not None:
        matrix = qform
        if header["sform_code"] > 0:
            warn(f"{path}: the sform is not invertible, so the qform is used.")
    else:
        matrix = np.diag([*voxel_size, 1.0])
        warn(
            f"{path} has neither an sform nor a qform. Its voxel size is used, with the axes taken "
            "to point right, anterior and superior. Left and right may be swapped."
        )
    mm_per_unit = _MM_PER_UNIT.get(int(header["xyzt_units"]) & 7, 1.0)
    matrix = np.diag([mm_per_unit] * 3 + [1.0]) @ matrix
    if (largest := np.linalg.norm(matrix[:3, :3], axis=0).max()) > 100:
        warn(f"{path} declares voxels {largest:g} mm long. Check the unit in its header.")
    return matrix


def _usable(matrix: Array) -> Array | None:
    return matrix if np.isfinite(matrix).all() and np.linalg.det(matrix[:3, :3]) != 0 else None


def _same_place(first: Array, second: Array, shape: tuple[int, ...]) -> bool:
    """Whether two matrices put every corner of the grid within half a voxel of each other."""
    extent = np.array([*(*shape, 1, 1)[:3], 1])
    worst = np.abs(first - second)[:3] @ extent
    return bool(worst.max() < 0.5 * np.linalg.norm(first[:3, :3], axis=0).min())


def _triple(values: Array) -> str:
    return " × ".join(f"{value:.4g}" for value in values)


def write(image: Image, path: Path) -> None:
    import nibabel

    data = image.data
    freesurfer = path.name.lower().endswith((".mgz", ".mgh"))
    if data.dtype.kind in "iu" and (data.dtype.itemsize == 8 or freesurfer):
        fitting = (np.uint8, np.int16, np.int32) + (() if freesurfer else (np.int64,))
        low, high = int(data.min()), int(data.max())
        kind = next(
            (k for k in fitting if np.iinfo(k).min <= low and high <= np.iinfo(k).max), None
        )
        if kind is None:
            raise InputError(f"Values up to {high} do not fit in this format. Write NRRD instead.")
        data = data.astype(kind, copy=False)
    elif data.dtype.kind == "f" and (freesurfer or data.dtype.itemsize < 4):
        data = data.astype(np.float32, copy=False)
    if freesurfer:
        saved = nibabel.MGHImage(data, image.voxel_to_world)
        if image.timing and image.timing.unit in _MS_PER_UNIT:
            saved.header["tr"] = image.timing.step * _MS_PER_UNIT[image.timing.unit]
        _save(saved, path)
        return
    _save(image.with_data(data).to_nibabel(), path)


def write_volumes(volumes: Iterable[Image], count: int, path: Path) -> None:
    with _open(path, "wb") as stream:
        for index, volume in enumerate(volumes):
            data = np.asfortranarray(volume.data, np.float32)
            if not index:
                header = volume.with_data(data).to_nibabel().header
                header.set_data_shape((*volume.shape, count))
                header.set_slope_inter(1, 0)
                header.write_to(stream)
            for plane in data.T:
                stream.write(plane.tobytes())


def _save(image: Any, path: Path) -> None:
    with _open(path, "wb") as stream:
        image.to_stream(stream)
