from brainnorm import write_image
from helpers.small_runs import heads
from manual.inputs import agsn


def write(folder):
    agsn.write(folder)
    write_image(heads()[0].values["image"], folder / "scans/anna/T1.nii.gz")
    (folder / "people.csv").write_text("subject,age\nanna,34\n")
