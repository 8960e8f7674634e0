"""The report of `brainnorm regions`."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

from brainnorm.head.alignment import T1
from brainnorm.io.tables import Table, column_key
from brainnorm.reference.structures import DEEP, NAMES, PAIRS
from brainnorm.regions import Result
from brainnorm.regions.atlas import LEAST_PROBABILITY
from brainnorm.regions.summary import by_doubt, findings, headline_results
from brainnorm.regions.tables import LEAST_COVERAGE, VOLUME, keys_of
from brainnorm.report import figures, label, lesions
from brainnorm.report.page import (
    MOST_PICTURES,
    Block,
    Column,
    Folded,
    Grid,
    Page,
    Picture,
    Row,
    Section,
    gallery,
    subject_grid,
    warnings_of,
)
from brainnorm.report.regions import comparisons, pictures
from brainnorm.report.wording import SOFTWARE, TRANSFORMS, counted, joined, left_out, paragraph

OUTLINES = "Regions on the images"
_FOLLOWS_THE_WARP = (
    "An atlas’s regions follow the warp alone, which misses much of an old brain’s atrophy. For "
    "the hippocampus or the ventricles, prefer BrainNorm’s own structures, without --atlas."
)
_MOST_PLOTTED, _MOST_PLOTS = 16, 4
_FIRST_SHOWN = (
    *(f"{lobe} cortex" for lobe in ("Frontal", "Parietal", "Temporal", "Occipital", "Limbic")),
    *("Cerebral white matter", "Cerebellum"),
    *(
        NAMES[n]
        for name in DEEP[:-1]
        if name != "pallidum" and name != "amygdala"
        for n in PAIRS[name]
    ),
)


def pictured(result: Result) -> list[str]:
    """The subjects that the report has room for, the most doubtful first."""
    each = len({*result.settings.images, *[T1] * bool(result._atlas)}) or 1
    return [row["subject"] for row in by_doubt(result)[: max(MOST_PICTURES // each, 1)]]


def page(result: Result, subjects: Table, shown: Mapping[str, Mapping[str, Picture]]) -> Page:
    """`shown` has the pictures of `pictures.draw`, for the subjects that are `pictured`."""
    rows, results = by_doubt(result), headline_results(result)
    compared = [comparisons.section(result)] if len(result.comparisons) else []
    return Page(
        title="Values by region",
        findings=findings(result),
        lead=_lead(result),
        headlines=[
            (
                f"{results['regions']:,}",
                "regions" if result._atlas else "structures, and their groups",
            ),
            *(
                (f"{count:,} of {len(subjects):,}", f"measured in {column}")
                for column, count in results["measured"].items()
            ),
        ],
        warnings=result.warnings,
        subjects=subjects,
        sections=[
            *compared,
            Section(OUTLINES, _outlines(result, rows, subjects, shown)),
            Section("Values" if result.settings.images else "Volumes", _values(result, subjects)),
            Section("Subjects", _subjects(result, rows, subjects)),
        ],
        methods=paragraph(
            f"The scans of {counted(len(rows), 'subject')} were analysed with {SOFTWARE}.",
            left_out(subjects),
            not result._atlas and label.METHODS,
            lesions.methods(sum(bool(row["lesion_ml"]) for row in rows)),
            methods(result),
        ),
    )


def _lead(result: Result) -> str:
    atlas, images = result._atlas, [f"`{column}`" for column in result.settings.images]
    what = joined(["The volume", *([f"the values of {joined(images)}"] if images else [])])
    regions = f"region of {atlas.title}" if atlas else "of BrainNorm’s model-labelled structures"
    reference = result.settings.reference_region
    return paragraph(
        f"{what} {'were' if images else 'was'} measured in each {regions}, in "
        f"{counted(len(result.quality), 'subject')}.",
        atlas and f"The atlas’s space is {atlas.target.description} ({atlas.basis}).",
        reference and f"Ratios are relative to “{reference}”.",
        "Every number is in `regions.csv`.",
    )


def methods(result: Result) -> str:
    """What this study adds to the analysis of each head."""
    atlas, settings = result._atlas, result.settings
    measured = [(c, one) for own in result._found.values() for c, one in own.images.items()]
    aligned = [*dict.fromkeys(c for c, one in measured if one.alignment.follows != T1)]
    is_padded = any(one.is_padded for _, one in measured)
    blank = ", voxels of zero" if settings.zeros == "missing" else ", blank borders" * is_padded
    tested = [
        f"in {measure}" + (f" with {joined(held)} held equal" if held else "")
        for measure, held in result._held_equal.items()
    ]
    return paragraph(
        atlas
        and f"The regions were those of {atlas.title}, in the space of {atlas.target.description} "
        f"({atlas.basis}). They were brought into each head by {TRANSFORMS['diffeomorphic']} of "
        "its T1-weighted scan, with nearest-neighbour interpolation.",
        atlas
        and atlas.is_probabilistic
        and "Each voxel of the atlas belonged to its most probable region, if that had a "
        f"probability of at least {LEAST_PROBABILITY:.0%}.",
        "A region's volume was its number of voxels in the T1-weighted scan times the volume of a "
        "voxel.",
        aligned
        and f"Each subject's {joined(aligned)} was aligned to that scan by {TRANSFORMS['rigid']}.",
        measured
        and "Each image was measured on its own voxels, without resampling or correction for "
        "partial volume: a voxel belonged to the region that held its centre. Missing values"
        f"{blank} and lesions were left out.",
        any(one.values.series is not None for _, one in measured)
        and "The volumes of a series were first averaged with equal weights.",
        settings.reference_region
        and f"Each mean was divided by that of a reference region ({settings.reference_region}).",
        tested
        and f"Groups were compared by least squares {', and '.join(tested)}, with HC2 standard "
        "errors and Satterthwaite's degrees of freedom. The false discovery rate was controlled "
        "over the regions, for each measure and pair of groups.",
        tested
        and measured
        and f"A value was left out of that if its image covered under {LEAST_COVERAGE:.0%} of the "
        f"region{' or of the reference region' if settings.reference_region else ''}.",
    )


def caption(row: Row, column: str) -> str:
    """`row` is the subject's in `quality`."""
    if column == T1:
        match = f", which matches the atlas’s space at {row['match']:.2f}" if "match" in row else ""
        return f"{row['subject']}: the T1{match}.{lesions.in_caption(row['lesion_ml'])}"
    follows, fit = row[f"{column}_follows"], row[f"{column}_alignment"]
    if follows == T1:
        return f"{row['subject']}: `{column}`, which is taken to be aligned with the T1 already."
    by = "" if follows == column else f" by its `{follows}`"
    return f"{row['subject']}: `{column}`, aligned with the T1{by} at a quality of {fit:.2f}."


def _outlines(
    result: Result, rows: Sequence[Row], subjects: Table, shown: Mapping[str, Mapping[str, Picture]]
) -> list[Block]:
    warned, drawn = warnings_of(subjects), [row for row in rows if row["subject"] in shown]
    every = [
        replace(
            picture,
            caption=paragraph(caption(row, column), n == 0 and warned.get(row["subject"])),
        )
        for row in drawn
        for n, (column, picture) in enumerate(shown[row["subject"]].items())
    ]
    some = f"{len(drawn)} of the {len(rows):,} subjects are pictured: the most doubtful."
    return [
        paragraph(
            "The outlines should follow the anatomy that each image shows, above all the brain’s "
            "edge and the ventricles. The most doubtful subjects come first.",
            result.settings.images
            and "If an image is misplaced, align it yourself and name it in --already-aligned, or "
            "let it follow a scan of the same session with --follows.",
            len(drawn) < len(rows) and some,
        ),
        *pictures.key(result._atlas is not None, any(row["lesion_ml"] for row in rows)),
        *gallery(every, len(every), ""),
    ]


def _values(result: Result, subjects: Table) -> list[Block]:
    settings, several = result.settings, len(result.quality) > 1
    kinds = ("mean", "ratio") if settings.reference_region else ("mean",)
    columns = [Column("name", "Region"), Column("mean_mm3", "Volume (mm³)", ",.0f")]
    for image in settings.images:
        columns += [Column(f"{image}_{kind}", f"{image} {kind}", _plain) for kind in kinds]
        if several:
            columns += [
                Column(f"{image}_{kinds[-1]}_sd", "SD", _plain),
                Column(f"{image}_n", "Subjects", ",d"),
            ]
    if several and not settings.images:
        columns += [Column("sd_mm3", "SD (mm³)", ",.0f"), Column("n", "Subjects", ",d")]
    means = list(result.means)
    parts = {
        "Every region": [row for row in means if row["label"] is not None],
        "Lobes and other groups": [row for row in means if row["label"] is None],
    }
    said = "Means over the subjects, and the SD between them." if several else ""
    measures = [f"{image}_{kinds[-1]}" for image in settings.images] or [VOLUME]
    return [
        *([_FOLLOWS_THE_WARP] if result._atlas else []),
        *(_plot(result, measure, subjects) for measure in measures[:_MOST_PLOTS]),
        *(
            Folded(title, [Grid(rows, columns, said, rest_in="means.csv")])
            for title, rows in parts.items()
            if rows
        ),
    ]


def _plain(value: float) -> str:
    return format(value, ",.0f" if abs(value) >= 1000 else "#.4g").replace("-", "−")


def _plot(result: Result, measure: str, subjects: Table) -> Picture:
    """Each subject's value in the chosen regions, or else in a few large ones."""
    regions, means = result._regions, list(result.means)
    if result.settings.structures or len(regions.every) <= _MOST_PLOTTED:
        places, which = list(regions.tested), "the regions"
    elif result._atlas is None:
        places = [n for name in _FIRST_SHOWN for n, row in enumerate(means) if row["name"] == name]
        which = "some main regions"
    else:
        places = sorted(range(len(means)), key=lambda n: -(means[n]["mean_mm3"] or 0))
        which = "the largest regions"
    places = places[:_MOST_PLOTTED]
    is_volume, keys = measure == VOLUME, keys_of(regions)
    prefix, suffix = "atlas_" * bool(result._atlas), "mm3" if is_volume else measure
    groups = {s.id: s.text(column_key(result.settings.group_by)) for s in result.cohort}
    order = list(dict.fromkeys(filter(None, groups.values())))
    shifts = defaultdict(
        float, {g: 0.6 * ((n + 0.5) / len(order) - 0.5) for n, g in enumerate(order)}
    )
    points = [
        {
            "subject": s,
            "group": groups[s],
            "x": value / (1000 if is_volume else 1),
            "y": y + shifts[groups[s] or ""],
        }
        for y, n in enumerate(places)
        for s, value in zip(
            result.measures["subject"], result.measures[f"{prefix}{keys[n]}_{suffix}"], strict=True
        )
        if value is not None
    ]
    said = f"`{measure}` in {which}. A point is a subject, and ringed ones have a warning."
    unit = (
        "ml"
        if is_volume
        else "times the reference region"
        if measure.endswith("_ratio")
        else "the image’s units"
    )
    with figures.plot(said, height=1.3 + 0.26 * len(places), name=measure) as drawn:
        (axes,) = drawn.axes
        figures.scatter(axes, points, "x", "y", ringed=warnings_of(subjects), order=order)
        figures.striped(axes, len(places))
        axes.set_yticks(
            range(len(places)), [figures.shortened(means[n]["name"], 44) for n in places]
        )
        axes.set(xlabel=f"{'Volume' if is_volume else measure} ({unit})")
        if is_volume and points:
            axes.set_xscale("log")
            axes.xaxis.set_major_formatter("{x:g}")
        figures.legend(drawn.figure, axes)
    return drawn.picture


def _subjects(result: Result, rows: Sequence[Row], subjects: Table) -> list[Block]:
    settings = result.settings
    columns = [Column("doubt", "Doubt", ".2f")]
    for image in settings.images:
        columns.append(Column(f"{image}_alignment", f"Alignment of {image}", ".2f"))
        if settings.reference_region:
            columns.append(Column(f"{image}_reference", f"Reference in {image}", _plain))
    if any(row["lesion_ml"] for row in rows):
        columns.append(Column("lesion_ml", "Lesion (ml)", ".1f"))
    if any(row["corrected"] for row in rows):
        columns.append(Column("corrected", "Corrected"))
    return [
        paragraph(
            f"Doubt rates the T1’s {'warp' if result._atlas else 'labels'}, and above 1 it raises "
            "a warning.",
            settings.images
            and "Alignment is an image’s local correlation with the T1, from 0 to 1. Below 0.35 it "
            "raises a warning. An image that is taken to be aligned may have none.",
        ),
        subject_grid(rows, columns, subjects, "The most doubtful first.", "quality.csv"),
    ]
