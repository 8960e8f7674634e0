"""`brainnorm demo`: write simulated cohorts, and run the studies on them."""

import argparse
import sys
from dataclasses import replace
from pathlib import Path

from brainnorm import cranium, normalization, pipeline
from brainnorm.batch.output import OutputFolder
from brainnorm.cli import common, main, parser_for
from brainnorm.cli.run import run_and_write
from brainnorm.export import run as export
from brainnorm.io.cohort import read_cohort
from brainnorm.pipeline.parts.agsn import OWN_LABELS_UNUSED
from brainnorm.report.page import Block, Link, Page, Section

# The question that each further study answers, and its commands. The first one's folder has its
# report.
_STUDIES = {
    "How does one head map onto another?": [
        "register cohort/image/simulated-01.nii.gz cohort/image/simulated-02.nii.gz "
        "--transform diffeomorphic -o register",
        "apply register/transform.h5 cohort/labels/simulated-02.nii.gz --labels "
        "-o register/labels.nii.gz",
    ],
    "How do tissue maps change with age?": ["lifespan fit maps/cohort.csv -o lifespan"],
    "Which tissue priors suit these people’s age and sex?": [
        "lifespan generate cohort/few.csv -o priors"
    ],
    "How do the folds of one cortex map onto another’s?": [
        "register-surface patients/simulated-01 patients/simulated-02 -o surface"
    ],
    "Which normalization keeps stimulation sites on the right gyrus?": [
        "csm normalize patients/cohort.csv --methods affine,diffeomorphic,surface -o csm"
    ],
}
_SETTINGS = pipeline.Settings(
    cranium=cranium.Settings(validate_against="icv_true_ml"),
    normalize=normalization.Settings(voxel_size_mm=2),
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    common.add_output(parser, default="brainnorm-demo")
    common.add_workers(parser)
    parser.epilog = (
        "It needs no download, and ends with the path of a page that links every report."
    )


def run(arguments: argparse.Namespace) -> int:
    from brainnorm.cli.demo_cohorts import WRITERS

    with OutputFolder(arguments.output, "demo", export.FILES) as output:
        print("Simulating the cohorts", file=sys.stderr)
        for name, write in WRITERS.items():
            with OutputFolder(output.path / name, "demo", ["*.csv", "[!.]*/*"]) as folder:
                write(folder.file)
                folder.publish()

        worst = 0
        for line in (line for lines in _STUDIES.values() for line in lines):
            print(f"\nbrainnorm {line}", file=sys.stderr)
            if (code := main(_words(line, output.path, arguments))) not in (0, 3):
                return code
            worst = max(worst, code)
        # Last, so that its page never links to a report that is not there.
        print("\nbrainnorm run cohort/cohort.csv", file=sys.stderr)
        cohort = read_cohort(output.path / "cohort/cohort.csv")
        with common.workers(arguments, output) as runner:
            heads = common.CohortRun(cohort, (), output, runner)
            page, is_whole = run_and_write(heads, _SETTINGS, "mni", _with_further_studies)
    print("\nThis page links every report:", file=sys.stderr)
    return heads.conclude(page) or worst or (0 if is_whole else 3)


def _words(line: str, folder: Path, demo: argparse.Namespace) -> list[str]:
    """With its paths inside `folder`, and those of the demo's own options that it takes."""
    *words, output = line.split()
    words = [*(str(folder / word) if "/" in word else word for word in words), str(folder / output)]
    taken = parser_for(words).parse_args(words)
    for option in ("jobs", "scheduler", "progress"):
        if option in taken and (value := getattr(demo, option)) is not None:
            words += [f"--{option}", str(value)]
    return words


def _folder_of(lines: list[str]) -> str:
    return lines[0].split()[-1]


def _with_further_studies(page: Page) -> Page:
    blocks: list[Block] = [
        "These need more than scans. The folder `maps` holds tissue maps over adult life, and "
        "`patients` holds cortices with stimulation sites. To repeat a command, run it from this "
        "folder."
    ]
    for question, lines in _STUDIES.items():
        blocks.append(Link(f"{_folder_of(lines)}/report.html", question))
        blocks += [f"`brainnorm {line}`" for line in lines]
    return replace(
        page,
        title="Demo",
        lead="Everything here is simulated from the built-in reference. This is the page that "
        f"`brainnorm run` makes of the heads in the folder `cohort`. {page.lead}",
        # The simulation's true labels are there for the template.
        warnings=[warning for warning in page.warnings if warning != OWN_LABELS_UNUSED],
        sections=[*page.sections, Section("Further studies", blocks)],
    )
