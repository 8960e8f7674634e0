"""The output folder of `brainnorm lifespan generate`."""

from brainnorm.batch.output import OutputFolder
from brainnorm.export.summary import finish
from brainnorm.io.images import write_image
from brainnorm.lifespan import Priors
from brainnorm.lifespan.maps import CLASSES, T1
from brainnorm.lifespan.summary import priors_results
from brainnorm.report.lifespan import priors as report
from brainnorm.report.page import Page

COMMAND = "lifespan generate"
FILES = ("tpm.nii", "subjects.csv", *(f"{name}.nii.gz" for name in (*CLASSES, T1)))


def write(priors: Priors, output: OutputFolder) -> Page:
    """Write everything. Returns the report."""
    for name, image in priors.maps.items():
        write_image(image, output.file(f"{name}.nii.gz"))
    if (tpm := priors.tpm) is not None:
        write_image(tpm, output.file("tpm.nii"))
    return finish(
        output,
        report.page(priors),
        settings={"median": priors.median, "outside": priors._outside},
        inputs={"people": priors.people.source, "model": priors._model_file},
        results=priors_results(priors),
    )
