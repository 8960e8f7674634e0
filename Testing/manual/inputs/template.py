from brainnorm import Subject
from brainnorm.cli.demo_cohorts import write_subjects
from helpers.small_runs import heads


def write(folder, count=2):
    write_subjects(
        [Subject(s.id, {"image": s.values["image"]}) for s in heads()[:count]], folder.joinpath
    )
