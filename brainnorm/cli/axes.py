"""`brainnorm axes`."""

import argparse
import sys

from brainnorm.agsn import principal_axes
from brainnorm.io.tables import write_csv
from brainnorm.problems import listing, warn


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "labels", metavar="LABELS", help="a label map, a Slicer segmentation or a closed surface"
    )
    add_structure_options(parser)


def add_structure_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--names", metavar="FILE", help="label names: a colour table, a FreeSurfer LUT or a CSV"
    )
    parser.add_argument(
        "--union",
        metavar="NAME=SPEC",
        type=_named_union,
        action="append",
        default=[],
        help="also measure these labels together, as in gyri=21-122; may be repeated",
    )


def _named_union(text: str) -> tuple[str, str]:
    name, _, spec = text.partition("=")
    return name.strip() or spec, spec or name


def run(arguments: argparse.Namespace) -> int:
    table = principal_axes(arguments.labels, names=arguments.names, unions=dict(arguments.union))
    write_csv(table, sys.stdout)
    if undefined := [row["name"] for row in table if row["undefined_axes"]]:
        warn(
            f"Near-equal distances leave some axes undefined for {listing(undefined)}. "
            "The column undefined_axes says which."
        )
    return 0
