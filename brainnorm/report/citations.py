"""The papers that a methods paragraph may cite."""

_PAPERS = {
    ("Crawford and Garthwaite", 2007): "Crawford JR, Garthwaite PH (2007). Using regression "
    "equations built from summary data in the neuropsychological assessment of the individual "
    "case. Neuropsychology 21(5), 611–620.",
    ("Evans et al.", 1993): "Evans AC, Collins DL, Mills SR, Brown ED, Kelly RL, Peters TM (1993). "
    "3D statistical neuroanatomical models from 305 MRI volumes. IEEE Nuclear Science Symposium "
    "and Medical Imaging Conference, 1813–1817.",
    ("Fein et al.", 2004): "Fein G, Di Sclafani V, Taylor C, Moon K, Barakos J, Tran H, Landman B, "
    "Shumway R (2004). Controlling for premorbid brain size in imaging studies: T1-derived cranium "
    "scaling factor vs. T2-derived intracranial vault volume. Psychiatry Research: Neuroimaging "
    "131, 169–176.",
    ("Fischl et al.", 1999): "Fischl B, Sereno MI, Tootell RBH, Dale AM (1999). High-resolution "
    "intersubject averaging and a coordinate system for the cortical surface. Human Brain Mapping "
    "8(4), 272–284.",
    ("Friedman", 1991): "Friedman JH (1991). Multivariate adaptive regression splines. Annals of "
    "Statistics 19(1), 1–67. doi:10.1214/aos/1176347963",
    ("Lancaster et al.", 2010): "Lancaster JL, Cykowski MD, McKay DR, Kochunov PV, Fox PT, "
    "Rogers W, Toga AW, Zilles K, Amunts K, Mazziotta J (2010). Anatomical global spatial "
    "normalization. Neuroinformatics 8(3), 171–182. doi:10.1007/s12021-010-9074-x",
    ("Smith et al.", 2002): "Smith SM, Zhang Y, Jenkinson M, Chen J, Matthews PM, Federico A, "
    "De Stefano N (2002). Accurate, robust, and automated longitudinal and cross-sectional brain "
    "change analysis. NeuroImage 17(1), 479–489. doi:10.1006/nimg.2002.1040",
    ("Smith et al.", 2005): "Smith VS, Shapiro LG, Hanlon D, Martin RF, Brinkley JF, Poliakov AV, "
    "Ojemann GA, Corina DP (2005). Evaluating spatial normalization methods for the human brain. "
    "27th Annual Conference of the IEEE Engineering in Medicine and Biology Society, 5331–5334.",
    ("Wilke et al.", 2017): "Wilke M, Altaye M, Holland SK, CMIND Authorship Consortium (2017). "
    "CerebroMatic: a versatile toolbox for spline-based MRI template creation. Frontiers in "
    "Computational Neuroscience 11, 5. doi:10.3389/fncom.2017.00005",
}


def cited_in(text: str) -> list[str]:
    """The full reference of each paper named as 'Fein et al. (2004)' or 'Fein et al. 2004'."""
    plain = text.replace("(", "")
    return [paper for (authors, year), paper in _PAPERS.items() if f"{authors} {year}" in plain]
