"""A cohort's images, kept as the very files that its output folder will link to."""

from collections.abc import Mapping
from pathlib import Path

from brainnorm.batch.steps import Work
from brainnorm.io.images import read_voxels, write_image
from brainnorm.space.image import Image
from brainnorm.space.threads import each, using_threads


def write_images(work: Work, study: str, images: Mapping[str, Image]) -> dict[str, Path]:
    """The step that calls this must return the files as part of its result."""
    files = {name: work.new_file(f"{study}-{name}", "cohort.nii.gz") for name in images}
    each(lambda name: write_image(images[name], files[name]), images)
    return files


def read_on_grid(files: Mapping[str, Path], grid: Image, threads: int) -> dict[str, Image]:
    """A file's header holds its grid in single precision, so the exact one is given."""
    with using_threads(threads):
        found = each(lambda file: grid.with_data(read_voxels(file).data), files.values())
    return dict(zip(files, found, strict=True))
