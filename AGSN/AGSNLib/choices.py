"""What the panel's pickers offer."""

from brainnorm.agsn.catalogue import Catalogue
from brainnorm.agsn.subjects import Sources, measure_subject
from brainnorm.batch.runner import Runner
from brainnorm.io.cohort import Cohort
from brainnorm.io.labels.names import names_for
from brainnorm.problems import collect_warnings
from brainnorm_slicer.nodes.cohorts import read_nodes


def structures(cohort: Cohort, names: str | None) -> list[str]:
    """Groups of structures, then the first subject's own. A name with a comma is a number."""
    with collect_warnings(), Runner(1) as runner:  # The run gives the warnings.
        first = read_nodes(cohort.subjects[0])
        known = names_for(cohort.source, names)[0]
        catalogue = Catalogue(known)
        sources = Sources.of(Cohort((first,)))
        catalogue.admit(measure_subject(first, sources, None, runner.checkpoints)[0])
    own = {label: catalogue.name(label) for label in catalogue.labels}
    return [*known.groups, *(str(n) if {",", ";"} & set(name) else name for n, name in own.items())]
