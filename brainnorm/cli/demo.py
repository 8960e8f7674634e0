"""`brainnorm demo`: write simulated cohorts, and run the real commands on them."""

import argparse
import sys
from pathlib import Path

from brainnorm.batch.output import OutputFolder
from brainnorm.cli import common, main, parser_for
from brainnorm.export.summary import finish
from brainnorm.report.page import Link, Page, Section

# The question that each study answers, and its commands. The first one's folder has its report.
_STUDIES = {
    "How large is each structure, with brain size controlled?": ["agsn cohort/labels.csv -o agsn"],
    "What does this population’s brain look like, and where does it vary?": [
        "template cohort/cohort.csv -o template"
    ],
    "How does one head map onto another?": [
        "register cohort/image/simulated-01.nii.gz cohort/image/simulated-02.nii.gz "
        "--transform diffeomorphic -o register",
        "apply register/transform.h5 cohort/labels/simulated-02.nii.gz --labels "
        "-o register/labels.nii.gz",
    ],
    "How large was each head before any atrophy?": [
        "cranium cohort/cohort.csv --validate-against icv_true_ml -o cranium"
    ],
    "How much grey matter, white matter and fluid does each scan show?": [
        "segment cohort/few.csv -o segment"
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


def add_arguments(parser: argparse.ArgumentParser) -> None:
    common.add_output(parser, default="brainnorm-demo")
    common.add_workers(parser)
    parser.epilog = (
        "It needs no download, and ends with the path of a page that links every report."
    )


def run(arguments: argparse.Namespace) -> int:
    from brainnorm.cli.demo_cohorts import WRITERS

    with OutputFolder(arguments.output, "demo", ()) as output:
        print("Simulating the cohorts", file=sys.stderr)
        for name, write in WRITERS.items():
            with OutputFolder(output.path / name, "demo", ["*.csv", "[!.]*/*"]) as cohort:
                write(cohort.file)
                cohort.publish()

        worst = 0
        for line in (line for lines in _STUDIES.values() for line in lines):
            print(f"\nbrainnorm {line}", file=sys.stderr)
            if (code := main(_words(line, output.path, arguments))) not in (0, 3):
                return code
            worst = max(worst, code)
        # Last, so that the page never links to a report that is not there.
        folders = [_folder_of(lines) for lines in _STUDIES.values()]
        finish(output, _index(), settings={}, inputs={}, results={"studies": folders})
    print("\nThis page links every report:", file=sys.stderr)
    return common.conclude(output, ()) or worst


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


def _index() -> Page:
    return Page(
        title="Demo",
        lead="Everything here is simulated from the built-in reference. The folder `cohort` holds "
        "heads that vary in size, shape and age, `maps` holds tissue maps over adult life, and "
        "`patients` holds cortices with stimulation sites. Run a command below from this folder "
        "to repeat it.",
        sections=[
            Section(
                question,
                [
                    *(f"`brainnorm {line}`" for line in lines),
                    Link(f"{_folder_of(lines)}/report.html", "Open its report"),
                ],
            )
            for question, lines in _STUDIES.items()
        ],
    )
