import shutil
from dataclasses import replace

from brainnorm import Subject, write_points
from brainnorm.csm.simulate import write_cohort
from helpers.small_runs import patients


def write(folder):
    atlas, patient = patients()[:2]
    sites = patient.values["sites"]
    sites = replace(sites, names=tuple(str(n + 20) for n in range(len(sites.names))))
    write_cohort([Subject("fsaverage", atlas.values)], folder.joinpath)
    write_cohort([Subject("patient01", {**patient.values, "sites": sites})], folder.joinpath)
    shutil.copy(folder / "patient01/lh.sphere", folder / "patient01/lh.sphere.reg")
    write_points(sites, folder / "sites.fcsv")
