"""`brainnorm demo`: write simulated cohorts, and run the real commands on them."""

import argparse
import sys

from brainnorm.batch.output import OutputFolder
from brainnorm.cli import common, main
from brainnorm.csm import simulate as sites
from brainnorm.export.summary import finish
from brainnorm.io.images import write_image
from brainnorm.io.tables import Table, write_table
from brainnorm.reference import load_reference
from brainnorm.report.page import Link, Page, Section
from brainnorm.template.simulate import simulated_cohort

_HEADS = 8
_COVARIATES = ("group", "age", "sex", "icv_true_ml")
# Each command's folder, the question that it answers, and its arguments.
_STUDIES = {
    "agsn": (
        "How large is each structure, with brain size controlled?",
        "agsn cohort/labels.csv",
    ),
    "template": (
        "What does this population’s brain look like, and where does it vary?",
        "template cohort/cohort.csv",
    ),
    "cranium": (
        "How large was each head before any atrophy?",
        "cranium cohort/cohort.csv --validate-against icv_true_ml",
    ),
    "segment": (
        "How much grey matter, white matter and fluid does each scan show?",
        "segment cohort/few.csv",
    ),
    "priors": (
        "Which tissue priors suit these people’s age and sex?",
        "lifespan generate cohort/few.csv",
    ),
    "csm": (
        "Which normalization keeps stimulation sites on the right gyrus?",
        f"csm normalize patients/cohort.csv --methods {','.join(sites.DEMO_METHODS)}",
    ),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    common.add_output(parser, default="brainnorm-demo")
    common.add_workers(parser)


def run(arguments: argparse.Namespace) -> int:
    inputs = ("cohort/**/*.*", "patients/**/*.*")
    with common.output_folder(arguments.output, "demo", inputs) as output:
        print("Simulating the cohorts", file=sys.stderr)
        _write_heads(output)
        sites.write_cohort(sites.simulated_cohort(), lambda name: output.file(f"patients/{name}"))
        finish(output, _index(), settings={}, inputs={}, results={"studies": list(_STUDIES)})

    workers = ["--jobs", str(arguments.jobs), "--progress", arguments.progress]
    workers += ["--scheduler", arguments.scheduler] if arguments.scheduler else []
    worst = 0
    for folder, (_, line) in _STUDIES.items():
        print(f"\nbrainnorm {line} -o {folder}", file=sys.stderr)
        words = [str(output.path / word) if "/" in word else word for word in line.split()]
        words += ["-o", str(output.path / folder), *([] if "generate" in words else workers)]
        if (code := main(words)) not in (0, 3):
            return code
        worst = max(worst, code)
    print("\nThis page links every report:", file=sys.stderr)
    return common.conclude(output, ()) or worst


def _write_heads(output: OutputFolder) -> None:
    rows = []
    for subject in simulated_cohort(_HEADS):
        files = {column: f"{column}/{subject.id}.nii.gz" for column in ("image", "labels")}
        for column, name in files.items():
            write_image(subject.values[column], output.file(f"cohort/{name}"))
        rows.append((subject.id, *files.values(), *map(subject.values.get, _COVARIATES)))
    columns = ("subject", "image", "labels", *_COVARIATES)
    for name, table in {
        "cohort": Table.from_rows(columns, rows),
        # As one group, since a variance over four subjects is mostly chance.
        "labels": Table.from_rows(("subject", "labels"), [(row[0], row[2]) for row in rows]),
        "few": Table.from_rows(columns, rows[:2]),
        "label-names": Table.from_rows(("label", "name"), load_reference().names.items()),
    }.items():
        write_table(table, output.file(f"cohort/{name}.csv"))


def _index() -> Page:
    return Page(
        title="Demo",
        lead=f"Everything here is simulated from the built-in reference. The folder `cohort` holds "
        f"{_HEADS} heads that vary in size, shape and age, and `patients` holds cortices with "
        "stimulation sites. Run a command below from this folder to repeat it.",
        sections=[
            Section(
                question,
                [
                    f"`brainnorm {line} -o {folder}`",
                    Link(f"{folder}/report.html", "Open its report"),
                ],
            )
            for folder, (question, line) in _STUDIES.items()
        ],
    )
