"""The parcels and structures that FreeSurfer's label volumes number."""

# Desikan et al. 2006 and Destrieux et al. 2010, each in the order of its label values.
_DESIKAN = """
unknown bankssts caudalanteriorcingulate caudalmiddlefrontal corpuscallosum cuneus entorhinal
fusiform inferiorparietal inferiortemporal isthmuscingulate lateraloccipital lateralorbitofrontal
lingual medialorbitofrontal middletemporal parahippocampal paracentral parsopercularis
parsorbitalis parstriangularis pericalcarine postcentral posteriorcingulate precentral precuneus
rostralanteriorcingulate rostralmiddlefrontal superiorfrontal superiorparietal superiortemporal
supramarginal frontalpole temporalpole transversetemporal insula
"""
_DESTRIEUX = """
Unknown G_and_S_frontomargin G_and_S_occipital_inf G_and_S_paracentral G_and_S_subcentral
G_and_S_transv_frontopol G_and_S_cingul-Ant G_and_S_cingul-Mid-Ant G_and_S_cingul-Mid-Post
G_cingul-Post-dorsal G_cingul-Post-ventral G_cuneus G_front_inf-Opercular G_front_inf-Orbital
G_front_inf-Triangul G_front_middle G_front_sup G_Ins_lg_and_S_cent_ins G_insular_short
G_occipital_middle G_occipital_sup G_oc-temp_lat-fusifor G_oc-temp_med-Lingual
G_oc-temp_med-Parahip G_orbital G_pariet_inf-Angular G_pariet_inf-Supramar G_parietal_sup
G_postcentral G_precentral G_precuneus G_rectus G_subcallosal G_temp_sup-G_T_transv
G_temp_sup-Lateral G_temp_sup-Plan_polar G_temp_sup-Plan_tempo G_temporal_inf G_temporal_middle
Lat_Fis-ant-Horizont Lat_Fis-ant-Vertical Lat_Fis-post Medial_wall Pole_occipital Pole_temporal
S_calcarine S_central S_cingul-Marginalis S_circular_insula_ant S_circular_insula_inf
S_circular_insula_sup S_collat_transv_ant S_collat_transv_post S_front_inf S_front_middle
S_front_sup S_interm_prim-Jensen S_intrapariet_and_P_trans S_oc_middle_and_Lunatus
S_oc_sup_and_transversal S_occipital_ant S_oc-temp_lat S_oc-temp_med_and_Lingual S_orbital_lateral
S_orbital_med-olfact S_orbital-H_Shaped S_parieto_occipital S_pericallosal S_postcentral
S_precentral-inf-part S_precentral-sup-part S_suborbital S_subparietal S_temporal_inf
S_temporal_sup S_temporal_transverse
"""
_PAIRED = {
    "cerebral white matter": (2, 41),
    "cerebral cortex": (3, 42),
    "lateral ventricle": (4, 43),
    "inferior lateral ventricle": (5, 44),
    "cerebellar white matter": (7, 46),
    "cerebellar cortex": (8, 47),
    "thalamus": (10, 49),
    "caudate": (11, 50),
    "putamen": (12, 51),
    "pallidum": (13, 52),
    "hippocampus": (17, 53),
    "amygdala": (18, 54),
    "accumbens": (26, 58),
    "ventral diencephalon": (28, 60),
    "choroid plexus": (31, 63),
}
_MIDLINE = {
    14: "Third ventricle",
    15: "Fourth ventricle",
    16: "Brainstem",
    24: "CSF",
    77: "White matter hypointensity",
    85: "Optic chiasm",
    **dict.fromkeys(range(251, 256), "Corpus callosum"),
}


def freesurfer_parcel_names(side: str) -> dict[int, str]:
    """For `aparc+aseg` and `aparc.a2009s+aseg`."""
    offset = 1000 if side == "lh" else 2000
    return dict(enumerate(_DESIKAN.split(), offset)) | dict(
        enumerate(_DESTRIEUX.split(), 10100 + offset)
    )


def freesurfer_structure_names() -> dict[int, str]:
    """For `aseg`, and for the labels of `aparc+aseg` that are no parcels."""
    names = dict(_MIDLINE)
    for name, pair in _PAIRED.items():
        names |= {pair[0]: f"Left {name}", pair[1]: f"Right {name}"}
    return names
