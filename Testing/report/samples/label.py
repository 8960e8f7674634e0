from dataclasses import replace
from functools import cache

from brainnorm import Table, labelling
from brainnorm.report import label as label_report
from report.samples.cohorts import heads, ids, renamed, repeated, statuses


@cache
def result():
    return labelling.label(heads()[:1])


def label_page(count, folder):
    small, subject = result(), heads()[0]
    picture = label_report.picture(subject.image(), small.labels(subject.id), "", "simulated")

    def for_everyone(table):
        rows = [
            {**row, "subject": name, "volume_mm3": row["volume_mm3"] * (1 + (n + k) % 7 / 100)}
            for n, name in enumerate(ids(count))
            for k, row in enumerate(table)
        ]
        return Table(table.columns, rows)

    large = replace(
        small,
        volumes=for_everyone(small.volumes),
        groups=for_everyone(small.groups),
        quality=repeated(small.quality, count, ("confidence", "doubt")),
        subjects=statuses(count),
    )
    pictures = renamed({subject.id: picture}, count)
    return label_report.page(large, large.subjects, pictures)
