"""How often a parcel stands out when language is simulated alike at every real left contact."""

import numpy as np

from brainnorm import Subject, Table, csm
from brainnorm.csm.language import language_map
from training.data import data_folder

MAPS, RATE, RAISED = 500, 0.08, 0.35


def main() -> None:
    files = sorted(data_folder().glob("sites/ecog-ccep/*_electrodes.tsv"))
    cohort = [Subject(file.name[15:17], {"sites": file}) for file in files]
    result = csm.normalize(cohort, csm.Settings(atlas=data_folder() / "surfaces/fsaverage5"))
    sites = [r for r in result.sites if (r["method"], r["contact"]) == ("given", "surface")]
    print(f"{len(sites)} left contacts of {len({row['subject'] for row in sites})} patients")
    random = np.random.default_rng(0)

    def simulated(raised: str = "") -> Table:
        rates = np.array([RAISED if row["parcel"] == raised else RATE for row in sites])
        flags = random.random(len(sites)) < rates
        rows = [{**r, "tested": 1, "language": int(f)} for r, f in zip(sites, flags, strict=True)]
        return language_map.by_parcel(Table(result.sites.columns, rows), "given", pooled=False)

    maps = [simulated() for _ in range(MAPS)]
    false = np.mean([bool(language_map.standing_out(own)) for own in maps])
    rows = [row for own in maps for row in own]
    for parcel in ("superiortemporal", "inferiorparietal"):
        share, rate = np.mean([(r["share"], r["rate"]) for r in rows if r["parcel"] == parcel], 0)
        print(f"{parcel}: share of patients {share:.1%}, rate {rate:.1%}")
    print(f"Some parcel stands out in {false:.1%}")
    print(
        f"Intervals cover: {np.mean([r['rate_low'] <= RATE <= r['rate_high'] for r in rows]):.1%}"
    )
    found = (language_map.standing_out(simulated("supramarginal")) for _ in range(MAPS))
    power = np.mean([any(row["parcel"] == "supramarginal" for row in own) for own in found])
    print(f"A supramarginal rate of {RAISED:.0%} is found in {power:.1%}")


if __name__ == "__main__":
    main()
