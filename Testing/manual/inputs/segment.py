from brainnorm import write_image
from helpers import tissue_phantom


def write(folder):
    write_image(tissue_phantom.brain(), folder / "scan.nii.gz")
    (folder / "cohort.csv").write_text("subject,image\n01,scan.nii.gz\n")
