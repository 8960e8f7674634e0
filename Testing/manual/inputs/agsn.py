import numpy as np

from brainnorm import Subject
from brainnorm.cli.demo_cohorts import write_subjects
from brainnorm.simulation.label_maps import null_volumes, simulated_cohort

QUICK = True


def write(folder):
    subjects = []
    for n, subject in enumerate(simulated_cohort(3), start=1):
        labels = subject.values["labels"]
        subjects.append(Subject(f"{n:02}", {"labels": labels.with_data(labels.data * 11)}))
    write_subjects(subjects, folder.joinpath)
    volumes, groups, icv_ml, ages = null_volumes(np.random.default_rng(0), (8, 8), 1)
    rows = (
        f"{n},{'AB'[groups[n]]},{icv_ml[n]},{ages[n]},{'FFM'[n % 3]},{volumes[n, 0]}\n"
        for n in range(len(groups))
    )
    header = "subject,group,icv_ml,age,sex,Hippocampus (mm3)\n"
    (folder / "groups.csv").write_text(header + "".join(rows))
