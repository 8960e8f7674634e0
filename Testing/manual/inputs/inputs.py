import re
from pathlib import Path

from brainnorm import write_image
from brainnorm.simulation.label_maps import simulated_cohort

PAGE = Path(__file__).parents[3] / "docs/inputs.md"


def tables():
    return re.findall(r"^```csv\n(.*?)^```", PAGE.read_text("utf-8"), re.M | re.S)


def write(folder):
    (folder / "cohort.csv").write_text(tables()[0])
    for n, subject in enumerate(simulated_cohort(4), start=1):
        write_image(subject.values["labels"], folder / f"labels/{n:02}.nii.gz")
