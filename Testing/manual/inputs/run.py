from brainnorm import write_image
from helpers.small_runs import heads


def write(folder):
    write_image(heads()[0].values["image"], folder / "scans/01.nii.gz")
