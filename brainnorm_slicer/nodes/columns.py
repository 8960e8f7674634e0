"""The title, unit and description that a table view shows for each of the studies' columns."""

import fnmatch
import re

_UNITS = {
    "per_mm": "1/mm",
    "mm3": "mm³",
    "mm2": "mm²",
    "cm2": "cm²",
    "mm": "mm",
    "ml": "ml",
    "percent": "%",
    "pct": "%",
}
_CAPITALS = "aprd apod epod csf cv df gm glm icc icv rms sd t2 wm 2d 3d"
_WORDS = {word: word.upper() for word in _CAPITALS.split()} | {"r2": "r²", "cohens": "Cohen's"}
_TITLES = {"r_squared": "r²", "p_holm": "p (Holm)", "sx": "sx", "sy": "sy", "sz": "sz"}

# By a pattern of the name without its unit. The first that matches is used.
_DESCRIPTIONS = {
    "subject": "The subject's name.",
    "group": "The subject's group.",
    "status": "ok, warning or failed.",
    "reason": "Why the subject failed, or what to check.",
    "age": "In years.",
    "n": "The number of subjects.",
    "label": "The structure's number.",
    "name": "The name of the structure or landmark.",
    "volume": "The volume of the structure or hemisphere.",
    # aGSN
    "s[xyz]": "The factor that scales the subject along this axis.",
    "s_isotropic": "The cube root of the volume factor.",
    "volume_factor": "What scaling multiplies each of the subject's volumes by.",
    "reference_size": "The size of the subject's reference: mm³, or a cohort column's own unit.",
    "center_?": "A RAS coordinate of the centre of mass.",
    "distance_?": "The RMS distance from the centre, along the principal axis nearest to this one.",
    "axis_?_?": "A RAS component of the direction of the principal axis nearest to this one.",
    "area_??": "The product of these two distances.",
    "area_surface": "The area of the closed surface.",
    "undefined_axes": "Axes whose distances are so alike that their directions mean nothing.",
    "size": "The distance or area that the row is about.",
    "mean": "The group's mean.",
    "sd": "The group's standard deviation.",
    "cv": "The coefficient of variation: the standard deviation over the mean.",
    "variance_removed": "The fraction of the volume's variance that scaling removed.",
    "mean_change": "The fraction by which scaling changed the mean.",
    "r_squared": "The squared correlation with the reference's size.",
    "mean_factor": "The group's mean volume factor.",
    "covariance_term": "The covariance of the factor and the volume, over the mean volume.",
    "robust_z": "Robust SDs from the group's median, on a log scale.",
    "label_[ab]": "The number of one structure of the pair.",
    "name_[ab]": "The name of one structure of the pair.",
    "group_[ab]": "One of the two groups. Differences are group b minus group a.",
    "n_[ab]": "The number of subjects in this group.",
    "adjusted_difference": "Group b minus group a, at the same reference size and covariates.",
    "adjusted_low": "The lower end of the adjusted difference's 95% interval.",
    "adjusted_high": "The upper end of the adjusted difference's 95% interval.",
    "adjusted_d": "The adjusted difference as an effect size.",
    "adjusted_p": "The p value of the adjusted difference.",
    "adjusted_q": "Its p value, corrected for the false discovery rate over the structures.",
    "adjusted_df": "The degrees of freedom of the adjusted test.",
    "adjusted_n_[ab]": "The number of this group's subjects in the adjusted test.",
    "relative_difference": "The difference in the structure's share of the reference.",
    "relative_[pq]": "Tests the share of the reference. Head size alone can make it significant.",
    "difference": "The difference between the two that the row compares.",
    "cohens_d": "The difference over the pooled standard deviation.",
    "p": "The p value, not corrected for the number of tests.",
    "q": "The p value, corrected for the false discovery rate.",
    "r": "Pearson's correlation.",
    # Cranium
    "v_scaling": "What the transform to the reference multiplies volumes by.",
    "cranium_scaling": "Head size as a covariate: the reciprocal of V scaling.",
    "icv": "The intracranial volume, from the T1.",
    "icv_t2": "The intracranial volume, from the T2.",
    "icv_beyond_view": "The estimated part of the intracranial volume that lies outside the scan.",
    "brain": "The brain mask's volume, ventricles included.",
    "normalized_brain": "The brain's volume times V scaling.",
    "brain_fraction": "The brain's volume over the intracranial volume.",
    "registration_quality": "The local correlation with the reference, from 0 to 1.",
    "skull_coverage": "The fraction of the skull that was found.",
    "skull_unevenness": "How far the skull's thickness strays from the usual pattern.",
    "skull_distance": "The skull's mean distance from the reference's.",
    "doubt": "How near the worst check is to its limit. Above 1, the subject is flagged.",
    "corrected": "The masks that you corrected.",
    "known": "The volume that head size is validated against.",
    "predicted": "The known volume that the regression line predicts.",
    "prediction_*": "An end of the 95% prediction interval.",
    # Templates, tissues and lifespan
    "quality": "Of the fit or of the scan. Higher is better.",
    "likeness": "The correlation with the mean of the other subjects.",
    "likeness_z": "The likeness as a z-score within the cohort.",
    "likeness_to_sharpened": "The correlation with the template without its blur.",
    "volume_ratio": "The subject's size over the template's.",
    "coverage": "The fraction of the brain that the scan covers.",
    "spectral_width_?": "How sharp the scan is along this axis.",
    "round": "The round of registering and averaging.",
    "transform": "The kind of transform.",
    "shape_change": "How far the template moved in this round.",
    "intensity_change": "How much the template's intensities changed in this round.",
    "agreement": "How well the subjects' labels agree.",
    "residual": "The distance that is left between the pair after the fit.",
    "gm": "The volume of grey matter.",
    "wm": "The volume of white matter.",
    "csf": "The volume of cerebrospinal fluid.",
    "resolution": "The root mean square of the voxel's sides.",
    "contrast_to_noise": "White less grey matter's intensity, over the noise in white matter.",
    "inhomogeneity": "How uneven the scan's bias field, or the prior, is.",
    "stripped": "1 for a skull-stripped scan.",
    "*dissimilarity": "The summed absolute difference from the cohort's mean map.",
    "class": "The tissue class.",
    "r2": "The mean fraction of variance that the model explains.",
    "glm_r2": "The same for a linear model with cubic age.",
    # Labelling and normalization
    "confidence": "The network's mean probability for the labels that it chose, from 0 to 1.",
    "contrast": "How much darker cortex is than white matter, as a fraction.",
    "asymmetry": "The largest ratio between the two sides of a deep grey structure.",
    "noise": "The SD of white matter's brightness, over its difference from the cortex's.",
    "match": "The correlation of the normalized scan's detail with the target's. Higher is better.",
    "roughness": "The standard deviation of the warp's log Jacobian, over the brain.",
    "linear_quality": "The local correlation with the target after the linear fit, from 0 to 1.",
    "linear_volume_factor": "The subject's size over the target's.",
    "rating": "The scan's quality, from 0 to 100. Higher is better.",
    "segment_doubt": "The doubt about the tissue segmentation. Above 1, the subject is flagged.",
    "list": "The cohort column that the point came from.",
    "space": "The space of x, y and z.",
    "structure": "The structure that the point lies in, by the subject's own labels.",
    "nearest_structure": "The nearest part of the brain, within 10 mm.",
    "nearest_distance": "The distance to the nearest part of the brain.",
    "target_structure": "The structure that the moved point lies in, by the target's labels.",
    # Stimulation sites
    "site": "The site's name or number.",
    "method": "The normalization method. acpc is the state before normalization.",
    "[xyz]": "A RAS coordinate, in mm.",
    "flat_?": "A coordinate on the flat map, in mm.",
    "native_?": "A RAS coordinate in the patient's own scan, in mm.",
    "language": "1 for a language site.",
    "parcel": "The true parcel, or for a normalized site the one that it landed in.",
    "error_type": "0 is correct, and 1 to 3 are ever worse errors. This is the one that is scored.",
    "automatic_error_type": "The error type before you overruled it.",
    "depth": "The sulcal depth.",
    "off_surface": "The distance from the cortex.",
    "aprd_?d": "The average distance between sites before normalization.",
    "epod_?d": "The distance to be expected after it, from the change of size alone.",
    "apod_?d": "The average distance between sites after normalization.",
    "spread_reduction_?d": "The expected less the actual distance. Higher is better.",
    "*type[123]": "The number of errors of this type.",
    "*score": "The sum of the sites' points, from 1 if correct to −1 for a type 3 error.",
    "depth_accuracy": "The fraction of depth contacts that stay in their structure.",
    "*accuracy": "The score as a fraction, where 1 means that every site is correct.",
    "*typed_sites": "The number of sites that were scored.",
    "made_the_truth": "1 if the method had a part in the true parcels, which flatters it.",
    "area": "The area of the hemisphere's cortex.",
    "measure": "The score that the two methods are compared on.",
    "other": "The method that is subtracted.",
    "subjects": "The number of subjects.",
    "sites": "The number of sites.",
    "language_sites": "The number of language sites.",
    "rank": "1 is best.",
    "off_cortex": "How far the site landed outside or beneath the cortex.",
    "off_cortex_sites": "The number of sites over 3 mm outside or beneath the cortex.",
    "enlarged_*": "Where the site would lie if the method had only enlarged the heads.",
    "hemisphere": "lh or rh, or both where the two were pooled.",
    "mirrored": "1 if the coordinates were mirrored from the right onto the left.",
    "tested": "1 if the site was tested for language.",
    "contact": "surface or depth.",
    "stayed": "1 if a depth contact stayed in its structure.",
    "depth_contacts": "The number of depth contacts that were scored.",
    "patients": "The number of patients with a site here.",
    "patients_tested": "The number of patients who were tested for language here.",
    "patients_with_language": "The number of patients with a language site here.",
    "share": "The fraction of the tested patients who had a language site here.",
    "mean_error_rate": "The parcel's error rate, averaged over the methods.",
    "error_rate": "The fraction of the parcel's sites that are errors.",
    "p_holm": "The p value, corrected by Holm's method for the number of pairs.",
    "subjects_needed": "How many patients it would take to show a difference of this size.",
    "*low": "The lower end of the 95% interval.",
    "*high": "The upper end of the 95% interval.",
}


def about(column: str) -> tuple[str, str, str]:
    """The unit is '' if the name has none, and the description if the column is a user's own."""
    ending = re.search(f"_({'|'.join(_UNITS)})$", column)
    stem, unit = (column[: ending.start()], _UNITS[ending[1]]) if ending else (column, "")
    first, *others = (_WORDS.get(word, word) for word in stem.split("_"))
    # A statistic's letter keeps its case.
    first = first if len(first.rstrip("²")) <= 1 else first[0].upper() + first[1:]
    return _TITLES.get(stem, " ".join([first, *others])), unit, _description(stem)


def _description(stem: str) -> str:
    if stem in ("scaled_difference", "scaled_cohens_d"):
        return "Not a test: scaling makes chance differences look large. Use the adjusted columns."
    unscaled = stem.removeprefix("scaled_")
    for pattern, text in _DESCRIPTIONS.items():
        if fnmatch.fnmatchcase(unscaled, pattern):
            return text if unscaled == stem else f"{text} After scaling."
    return ""
