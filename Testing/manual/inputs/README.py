from brainnorm import write_image
from helpers.small_runs import heads


def write(folder):
    write_image(heads()[0].values["image"], folder / "my-scans/01.nii.gz")
