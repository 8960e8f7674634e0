"""Which parcels of one scheme are the same gyrus as which of another."""

import functools
import re
from collections.abc import Collection, Mapping, Sequence

from brainnorm.io.tables import TableSource, read_table
from brainnorm.problems import InputError, listing

# Each line is a parcel of FreeSurfer's, and then the built-in reference's parcels that share much
# of its cortex. The latter are named without a closing 'Gyrus'.
_DESIKAN = """
bankssts SuperiorTemporal MiddleTemporal
caudalanteriorcingulate AnteriorCingulate MiddleCingulate
caudalmiddlefrontal MiddleFrontal
cuneus Cuneus
entorhinal EntorhinalArea Parahippocampal
frontalpole FrontalPole
fusiform Fusiform OccipitalFusiform
inferiorparietal Angular MiddleOccipital
inferiortemporal InferiorTemporal
insula AnteriorInsula PosteriorInsula
isthmuscingulate PosteriorCingulate
lateraloccipital InferiorOccipital MiddleOccipital SuperiorOccipital OccipitalPole OccipitalFusiform
lateralorbitofrontal AnteriorOrbital LateralOrbital MedialOrbital PosteriorOrbital
lingual Lingual
medialorbitofrontal GyrusRectus MedialFrontalCortex SubcallosalArea
middletemporal MiddleTemporal
paracentral PrecentralGyrusMedialSegment PostcentralGyrusMedialSegment SupplementaryMotorCortex
parahippocampal Parahippocampal
parsopercularis OpercularPartInferiorFrontal FrontalOperculum
parsorbitalis OrbitalPartInferiorFrontal LateralOrbital
parstriangularis TriangularPartInferiorFrontal OrbitalPartInferiorFrontal FrontalOperculum
pericalcarine CalcarineCortex
postcentral Postcentral CentralOperculum
posteriorcingulate MiddleCingulate PosteriorCingulate
precentral Precentral CentralOperculum
precuneus Precuneus
rostralanteriorcingulate AnteriorCingulate
rostralmiddlefrontal MiddleFrontal
superiorfrontal SuperiorFrontal SuperiorFrontalGyrusMedialSegment SupplementaryMotorCortex
superiorparietal SuperiorParietalLobule SuperiorOccipital
superiortemporal SuperiorTemporal PlanumPolare PlanumTemporale TemporalPole
supramarginal Supramarginal ParietalOperculum
temporalpole TemporalPole
transversetemporal TransverseTemporal
"""
# A sulcus belongs to the gyri on both of its banks.
_DESTRIEUX = """
G_and_S_frontomargin FrontalPole AnteriorOrbital MiddleFrontal
G_and_S_occipital_inf InferiorOccipital
G_and_S_paracentral PrecentralGyrusMedialSegment PostcentralGyrusMedialSegment Postcentral
G_and_S_subcentral Precentral Postcentral CentralOperculum
G_and_S_transv_frontopol FrontalPole SuperiorFrontal
G_and_S_cingul-Ant AnteriorCingulate SuperiorFrontalGyrusMedialSegment MedialFrontalCortex
G_and_S_cingul-Mid-Ant AnteriorCingulate MiddleCingulate SupplementaryMotorCortex
G_and_S_cingul-Mid-Post MiddleCingulate SupplementaryMotorCortex
G_cingul-Post-dorsal PosteriorCingulate
G_cingul-Post-ventral PosteriorCingulate
G_cuneus Cuneus
G_front_inf-Opercular OpercularPartInferiorFrontal FrontalOperculum
G_front_inf-Orbital OrbitalPartInferiorFrontal
G_front_inf-Triangul TriangularPartInferiorFrontal
G_front_middle MiddleFrontal
G_front_sup SuperiorFrontal SuperiorFrontalGyrusMedialSegment SupplementaryMotorCortex
G_Ins_lg_and_S_cent_ins PosteriorInsula
G_insular_short AnteriorInsula
G_occipital_middle MiddleOccipital InferiorOccipital
G_occipital_sup SuperiorOccipital
G_oc-temp_lat-fusifor Fusiform OccipitalFusiform
G_oc-temp_med-Lingual Lingual
G_oc-temp_med-Parahip Parahippocampal EntorhinalArea
G_orbital AnteriorOrbital LateralOrbital MedialOrbital PosteriorOrbital
G_pariet_inf-Angular Angular
G_pariet_inf-Supramar Supramarginal ParietalOperculum
G_parietal_sup SuperiorParietalLobule
G_postcentral Postcentral
G_precentral Precentral
G_precuneus Precuneus
G_rectus GyrusRectus
G_subcallosal SubcallosalArea
G_temp_sup-G_T_transv TransverseTemporal
G_temp_sup-Lateral SuperiorTemporal TemporalPole
G_temp_sup-Plan_polar PlanumPolare TemporalPole
G_temp_sup-Plan_tempo PlanumTemporale SuperiorTemporal
G_temporal_inf InferiorTemporal
G_temporal_middle MiddleTemporal
Lat_Fis-ant-Horizont FrontalOperculum OrbitalPartInferiorFrontal TriangularPartInferiorFrontal
Lat_Fis-ant-Vertical FrontalOperculum OpercularPartInferiorFrontal TriangularPartInferiorFrontal
Lat_Fis-post ParietalOperculum PlanumTemporale
Pole_occipital OccipitalPole InferiorOccipital OccipitalFusiform
Pole_temporal TemporalPole InferiorTemporal
S_calcarine CalcarineCortex Lingual
S_central Precentral Postcentral
S_cingul-Marginalis Precuneus PrecentralGyrusMedialSegment PostcentralGyrusMedialSegment
S_circular_insula_ant AnteriorInsula PosteriorOrbital
S_circular_insula_inf PosteriorInsula PlanumPolare
S_circular_insula_sup AnteriorInsula PosteriorInsula FrontalOperculum CentralOperculum
S_collat_transv_ant Fusiform InferiorTemporal
S_collat_transv_post OccipitalFusiform Lingual
S_front_inf MiddleFrontal OpercularPartInferiorFrontal TriangularPartInferiorFrontal
S_front_middle MiddleFrontal
S_front_sup SuperiorFrontal MiddleFrontal
S_interm_prim-Jensen Supramarginal Angular
S_intrapariet_and_P_trans SuperiorParietalLobule Angular Supramarginal
S_oc_middle_and_Lunatus MiddleOccipital InferiorOccipital
S_oc_sup_and_transversal SuperiorOccipital MiddleOccipital
S_occipital_ant InferiorOccipital MiddleTemporal
S_oc-temp_lat Fusiform InferiorTemporal
S_oc-temp_med_and_Lingual Lingual Fusiform Parahippocampal
S_orbital_lateral LateralOrbital MiddleFrontal TriangularPartInferiorFrontal
S_orbital_med-olfact GyrusRectus MedialOrbital
S_orbital-H_Shaped AnteriorOrbital LateralOrbital MedialOrbital PosteriorOrbital
S_parieto_occipital Precuneus Cuneus
S_pericallosal AnteriorCingulate MiddleCingulate PosteriorCingulate
S_postcentral Postcentral SuperiorParietalLobule Supramarginal
S_precentral-inf-part Precentral MiddleFrontal OpercularPartInferiorFrontal
S_precentral-sup-part Precentral SuperiorFrontal MiddleFrontal
S_suborbital MedialFrontalCortex AnteriorCingulate
S_subparietal Precuneus PosteriorCingulate
S_temporal_inf MiddleTemporal InferiorTemporal
S_temporal_sup SuperiorTemporal MiddleTemporal Angular
S_temporal_transverse TransverseTemporal PlanumTemporale
"""
# The DKT scheme keeps Desikan's names, but shares three parcels out among their neighbours.
_DKT_ABSORBS = {
    "superiortemporal": ("bankssts", "temporalpole"),
    "middletemporal": ("bankssts", "temporalpole"),
    "inferiortemporal": ("temporalpole",),
    "entorhinal": ("temporalpole",),
    "superiorfrontal": ("frontalpole",),
    "rostralmiddlefrontal": ("frontalpole",),
    "medialorbitofrontal": ("frontalpole",),
}
_NOT_IN_DKT = {name for names in _DKT_ABSORBS.values() for name in names}
_MOST_OF_A_SCHEME = 0.8

GyrusTable = Mapping[str, Sequence[str]]
"""For a parcel of the subjects, those of the atlas that are the same gyrus."""


@functools.cache
def key(name: str) -> str:
    """The same for every spelling of a parcel, on either side."""
    bare = re.sub(r"^(ctx[-_][lr]h[-_]|[lr]_|(left|right)[-_ ])|[-_][lr]h?$", "", name.casefold())
    return re.sub(r"[\W_]", "", bare.replace("&", "and")).removesuffix("gyrus")


def _parsed(text: str) -> dict[str, set[str]]:
    lines = (list(map(key, line.split())) for line in text.strip().splitlines())
    return {parcel: set(shared) for parcel, *shared in lines}


_SCHEMES = {"Desikan": _parsed(_DESIKAN), "Destrieux": _parsed(_DESTRIEUX)}
_SCHEMES["BrainNorm"] = {
    name: {name} for scheme in _SCHEMES.values() for names in scheme.values() for name in names
}


def is_known(parcel: str) -> bool:
    return any(key(parcel) in parcels for parcels in _SCHEMES.values())


def whole(parcel: str) -> str:
    """The gyrus that a third was cut from. Any other parcel is its own."""
    return parcel if is_known(parcel) else parcel.rpartition("-")[0] or parcel


def scheme_of(names: Collection[str]) -> str:
    """'Desikan', 'DKT', 'Destrieux' or 'BrainNorm' for the parcels of a hemisphere, or else ''."""
    keys = {key(whole(name)) for name in names}
    for scheme, parcels in _SCHEMES.items():
        if len(keys & set(parcels)) >= _MOST_OF_A_SCHEME * len(parcels):
            return "DKT" if scheme == "Desikan" and not keys & _NOT_IN_DKT else scheme
    return ""


def family(scheme: str) -> str:
    """The scheme whose names it uses."""
    return "Desikan" if scheme == "DKT" else scheme


def matching(
    parcel: str, names: Sequence[str], scheme: str = "", table: GyrusTable | None = None
) -> list[str]:
    """Those of the atlas's `names` that count as this parcel, which is of `scheme` if it is known.

    A user's `table` comes first, then the parcel's own name, then the tables above.
    """
    own, atlas_scheme = key(parcel), scheme_of(names)

    def named(keys: Collection[str]) -> list[str]:
        return [name for name in names if name and {key(name), key(whole(name))} & set(keys)]

    if not own:
        return []
    if table and own in table:
        return named([key(name) for name in table[own]])
    if scheme == "DKT" != atlas_scheme:
        keys = {own, *_DKT_ABSORBS.get(own, ())}
    elif atlas_scheme == "DKT" and own in _NOT_IN_DKT:
        return named([name for name, absorbed in _DKT_ABSORBS.items() if own in absorbed])
    else:
        keys = {own}
    is_foreign = scheme and atlas_scheme and family(scheme) != family(atlas_scheme)
    if not is_foreign and (alike := named(keys)):
        return alike
    shared = set().union(*(_shared(one, scheme) for one in keys))
    theirs = {key(whole(name)) for name in names}
    absorbs = _DKT_ABSORBS if atlas_scheme == "DKT" else {}
    return named(
        [
            other
            for other in theirs
            if any(shared & _shared(one, atlas_scheme) for one in (other, *absorbs.get(other, ())))
        ]
    )


def _shared(parcel: str, scheme: str) -> set[str]:
    """The reference's parcels that overlap this one. Two schemes may use one name differently."""
    schemes = _SCHEMES.get(family(scheme), {}), *_SCHEMES.values()
    return next((parcels[parcel] for parcels in schemes if parcel in parcels), set())


def read_gyrus_table(source: TableSource, names: Sequence[str]) -> GyrusTable:
    """A row for each pair of `parcel` and `atlas_parcel`, the latter one of these `names`."""
    table = read_table(source, ("parcel", "atlas_parcel"))
    path = table.path
    if lacking := [column for column in ("parcel", "atlas_parcel") if column not in table.columns]:
        raise InputError(
            f"{path} has no column {listing(lacking)}. Give a row for each `parcel` of the "
            "subjects and each `atlas_parcel` that is the same gyrus."
        )
    known = {key(spelling) for name in names for spelling in (name, whole(name))}
    pairs: dict[str, list[str]] = {}
    for line, row in zip(table.lines, table, strict=True):
        if key(row["atlas_parcel"]) not in known:
            raise InputError(
                f"{path}, line {line}: the atlas has no parcel '{row['atlas_parcel']}'. "
                f"Choose from {listing(names)}."
            )
        pairs.setdefault(key(row["parcel"]), []).append(row["atlas_parcel"])
    return pairs
