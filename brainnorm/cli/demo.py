"""`brainnorm demo`: write a simulated cohort, and run the real commands on it."""

import argparse

from brainnorm.agsn.simulate import NAMES, simulated_cohort
from brainnorm.cli import common, main
from brainnorm.export.summary import finish
from brainnorm.io.images import write_image
from brainnorm.io.tables import Table, write_table
from brainnorm.report.page import Link, Page, Section


def add_arguments(parser: argparse.ArgumentParser) -> None:
    common.add_output(parser, default="brainnorm-demo")
    common.add_workers(parser)


def run(arguments: argparse.Namespace) -> int:
    with common.output_folder(arguments.output, "demo", ["cohort/**/*.*"]) as output:
        rows = []
        for subject in simulated_cohort():
            rows.append((subject.id, f"labels/{subject.id}.nii.gz", subject.values["group"]))
            write_image(subject.values["labels"], output.file(f"cohort/{rows[-1][1]}"))
        write_table(
            Table.from_rows(("subject", "labels", "group"), rows), output.file("cohort/cohort.csv")
        )
        write_table(
            Table.from_rows(("label", "name"), NAMES.items()), output.file("cohort/label-names.csv")
        )
        link = Link(
            "agsn/report.html", "Open the report of: brainnorm agsn cohort/cohort.csv -o agsn"
        )
        page = Page(
            title="Demo",
            lead=f"The folder cohort holds {len(rows)} simulated brains in two groups. They vary "
            "in size, and the simulated patients have smaller hippocampi.",
            sections=[Section("Mean-preserving scaling", [link])],
        )
        finish(output, page, settings={}, inputs={}, results={"subjects": len(rows)})

    shared = ["--jobs", str(arguments.jobs), "--progress", arguments.progress]
    shared += ["--scheduler", arguments.scheduler] if arguments.scheduler else []
    cohort = str(output.path / "cohort" / "cohort.csv")
    return main(["agsn", cohort, "-o", str(output.path / "agsn"), *shared]) or common.conclude(
        output, ()
    )
