from brainnorm import write_image
from helpers.small_runs import heads


def write(folder):
    for name, head in zip(("fixed", "moving"), heads(), strict=False):
        write_image(head.values["image"], folder / f"{name}.nii.gz")
