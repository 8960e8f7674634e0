from brainnorm import Subject
from brainnorm.agsn.simulate import NAMES, simulated_cohort
from brainnorm.cli.demo_cohorts import write_subjects

QUICK = True


def write(folder):
    subjects = []
    for n, subject in enumerate(simulated_cohort(3), start=1):
        labels = subject.values["labels"]
        subjects.append(Subject(f"{n:02}", {"labels": labels.with_data(labels.data * 11)}))
    write_subjects(subjects, folder.joinpath)
    names = (f"{11 * n} {name.replace(' ', '-')} 9 9 9 0\n" for n, name in NAMES.items())
    (folder / "FreeSurferColorLUT.txt").write_text("".join(names))
    (folder / "icv.csv").write_text("subject,icv_ml\n01,1400\n02,1500\n03,1450\n")
