"""What the panels call the studies' choices."""

from slicer.i18n import tr as _


def transforms() -> dict[str, str]:
    return {
        "rigid": _("Rigid: moves and turns"),
        "similarity": _("Rigid, with one scale"),
        "scaled": _("Rigid, with a scale for each axis"),
        "affine": _("Affine: scales and shears"),
        "smooth": _("Smooth warp"),
        "diffeomorphic": _("Detailed warp (diffeomorphic)"),
    }


def linear_methods() -> dict[str, str]:
    return {"local": _("Match small patches"), "evans": _("Match the features of Evans 1993")}


def tissues() -> dict[str, str]:
    return {
        "gm": _("Grey matter"),
        "wm": _("White matter"),
        "csf": _("Cerebrospinal fluid"),
        "bone": _("Bone"),
        "soft": _("Soft tissue"),
        "background": _("Background"),
        "t1": _("T1 image"),
    }


def of_name(name: str) -> str:
    """For a table's or a method's name, such as 'language_map'."""
    return name.replace("_", " ").capitalize()
