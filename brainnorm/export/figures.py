"""A report's main figures as files, for a paper."""

from brainnorm.batch.output import OutputFolder
from brainnorm.io.atomic import atomic_path
from brainnorm.io.filenames import file_name_for, folded
from brainnorm.report.page import Page

FOLDER = "figures"


def write_figures(page: Page, output: OutputFolder) -> None:
    """Write each picture that has a name: a plot as SVG, and slices as PNG."""
    taken: set[str] = set()
    for picture in page.figures:
        stem = name = file_name_for("-".join(picture.name.lower().split()))
        count = 1
        ending, data = (".svg", picture.svg) if picture.svg else (".png", picture.data)
        # A folder of this name may well be the user's own, and these names are not known early.
        while folded(name) in taken or output.holds_a_users(f"{FOLDER}/{name}{ending}"):
            count += 1
            name = f"{stem}-{count}"
        taken.add(folded(name))
        with atomic_path(output.file(f"{FOLDER}/{name}{ending}")) as partial:
            partial.write_bytes(data)
