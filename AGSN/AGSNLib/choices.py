"""What the panel's pickers offer."""

from typing import Any

from brainnorm.agsn import model_labels
from brainnorm.agsn.catalogue import Catalogue
from brainnorm.agsn.reading import read_labels_or_scans
from brainnorm.agsn.subjects import Sources, measure_subject
from brainnorm.batch.ledger import Ledger
from brainnorm.batch.runner import Runner
from brainnorm.io.cohort import Cohort
from brainnorm.io.labels.names import names_for
from brainnorm.problems import collect_warnings
from brainnorm.reference.structures import GROUPS, NAMES, PAIRS
from brainnorm_slicer.nodes.cohorts import is_files, read_nodes


def structures(source: Any, names: str | None) -> list[str]:
    """Groups of structures, then single ones. Scans are not labelled to find them."""
    with collect_warnings(), Runner(1) as runner:  # The run gives the warnings.
        cohort = read_labels_or_scans(
            source if is_files(source) else [read_nodes(source[0], as_made=True)]
        )
        first = Cohort(cohort.subjects[:1])
        if model_labels.are_ours(first, Ledger(first.ids)):
            return [*GROUPS, *map(str.capitalize, PAIRS), *NAMES.values()]
        known = names_for(cohort.source, names)[0]
        catalogue = Catalogue(known)
        anatomy = measure_subject(first.subjects[0], Sources.of(first), None, runner.checkpoints)[0]
        catalogue.admit(anatomy)
    own = {label: catalogue.name(label) for label in catalogue.labels}
    # A name with a comma would be read as two.
    return [*known.groups, *(str(n) if {",", ";"} & set(name) else name for n, name in own.items())]
