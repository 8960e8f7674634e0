from helpers import lifespan_cohorts

QUICK = True


def write(folder):
    lifespan_cohorts.write_cohort(lifespan_cohorts.subjects(30), folder)
    (folder / "people.csv").write_text("subject,age,sex\n01,64,F\n")
