"""Which steps are computed, and not loaded from their checkpoints."""

from collections import Counter
from contextlib import contextmanager
from unittest import mock

from brainnorm.batch.steps import Work


@contextmanager
def counting_steps():
    """Counts by subject and step, in this process. The whole cohort's steps have the subject ''."""
    store, computed = Work._store, Counter()

    def counting(work, name, *further):
        computed[work.subject.id, name] += 1
        return store(work, name, *further)

    with mock.patch.object(Work, "_store", counting):
        yield computed
