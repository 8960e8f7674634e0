"""Measuring one subject of a cohort, or one label map on its own."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from brainnorm.agsn.anatomy import (
    Anatomy,
    Label,
    LabelSource,
    combine,
    from_table,
    load_meshes,
    measure,
)
from brainnorm.agsn.axes import SIZE_COLUMNS, Axes
from brainnorm.agsn.catalogue import Catalogue, with_unions
from brainnorm.agsn.moments import mesh_area_mm2
from brainnorm.batch.checkpoints import Arrays, Checkpoints
from brainnorm.batch.steps import Work, step
from brainnorm.io.cohort import Cohort, Subject
from brainnorm.io.labels.names import NamesSource, names_for
from brainnorm.io.surfaces import is_mesh_file
from brainnorm.io.tables import Table
from brainnorm.io.tables.volumes import read_aseg_stats
from brainnorm.problems import InputError, listing
from brainnorm.space.image import Array
from brainnorm.space.mesh import Mesh


def principal_axes(
    labels: LabelSource, *, names: NamesSource = None, unions: Mapping[str, str] | None = None
) -> Table:
    """Measure every structure of a label map, a segmentation or closed surfaces.

    Parameters
    ----------
    labels : image, Segmentation, Mesh, mapping of meshes, or path
    names : mapping, table or path, optional
        The names of the labels.
    unions : mapping, optional
        Further structures by name, such as ``{"gyri": "21-122"}``.

    Returns
    -------
    Table
        The rows that `brainnorm axes` prints.

    Examples
    --------
    >>> brainnorm.agsn.principal_axes("aseg.mgz")["volume_mm3"]
    """
    catalogue = Catalogue(names_for(None, names)[0])
    anatomy = catalogue.admit(measure(labels))
    anatomy = with_unions(anatomy, catalogue.add_unions(unions or {}))
    return Table.from_columns(axes_columns(list(anatomy.labels), anatomy.axes, catalogue))


def axes_columns(labels: list[Label], axes: Axes, catalogue: Catalogue) -> dict[str, Any]:
    """The columns of `brainnorm axes`."""
    sizes = dict(zip(SIZE_COLUMNS, axes.sizes().T, strict=True))
    return {
        "label": labels,
        "name": [catalogue.name(label) for label in labels],
        "volume_mm3": sizes.pop("volume_mm3"),
        **{f"center_{axis}_mm": axes.center_mm[:, n] for n, axis in enumerate("xyz")},
        **{column: sizes.pop(column) for column in SIZE_COLUMNS[1:4]},
        **{
            f"axis_{axis}_{part}": axes.directions[:, n, m]
            for n, axis in enumerate("xyz")
            for m, part in enumerate("ras")
        },
        **sizes,
        "undefined_axes": axes.undefined(),
    }


@dataclass(frozen=True)
class Sources:
    """The cohort columns that say where structures come from."""

    main: str | None
    meshes: tuple[str, ...]

    @classmethod
    def of(cls, cohort: Cohort) -> "Sources":
        columns = cohort.columns
        # One kind for all, since FreeSurfer's own volumes are not voxel counts.
        counts: dict[str, int] = {
            column: sum(column in subject.values for subject in cohort)
            for column in ("labels", "measurements", "stats")
            if column in columns
        }
        main = max(counts, key=counts.__getitem__, default=None)
        meshes = tuple(column for column in columns if column.partition("_")[0] == "mesh")
        if main is None and not meshes:
            if not {"mask", "image"} & {*columns}:
                raise InputError(
                    f"{cohort.source or 'The cohort'} has no `labels` for any subject, and no T1 "
                    f"scans as `image`. It has: {listing(['subject', *columns], 12)}. If one of "
                    "those is meant, say so with --column labels=HEADING or image=HEADING."
                )
            main = "mask" if "mask" in columns else "labels"  # Scans are labelled first.
        return cls(main, meshes)

    def surfaces(self, subject: Subject) -> dict[str, Any]:
        present = (column for column in self.meshes if column in subject.values)
        return {column.removeprefix("mesh_"): subject.values[column] for column in present}


def measure_subject(
    subject: Subject, sources: Sources, mask_column: str | None, checkpoints: Checkpoints
) -> tuple[Anatomy, Axes | None]:
    """The subject's structures, and the axes of its reference mask if there is one."""
    work = Work(subject, checkpoints)
    parts = []
    if sources.main == "stats":
        parts.append(from_table(read_aseg_stats(subject.require("stats"))))
    elif sources.main == "measurements":
        parts.append(from_table(subject.require("measurements")))
    elif sources.main:
        parts.append(_anatomy(work, "structures", subject.require(sources.main)))
    if surfaces := sources.surfaces(subject):
        parts.append(_anatomy(work, "surfaces", surfaces))
    if not parts:
        raise InputError("It has no surface. Fill that in, or leave the subject out.")
    anatomy = combine(*parts) if len(parts) == 2 else parts[0]
    if mask_column is None:
        return anatomy, None
    mask = _anatomy(work, "mask", subject.require(mask_column))
    return anatomy, mask.union(mask.labels)


def _anatomy(work: Work, name: str, source: LabelSource) -> Anatomy:
    if work.checkpoints.folder is None:  # A key would take as long as the measuring.
        return measure(source)
    return Anatomy.from_arrays(_measure(work, name, source))


@step(lambda name, _: name)
def _measure(_: Work, name: str, source: LabelSource) -> Arrays:
    return measure(source).to_arrays()


def holds_meshes(value: Any) -> bool:
    return isinstance(value, Mesh | Mapping) or (isinstance(value, Path) and is_mesh_file(value))


def meshes_of(subject: Subject, sources: Sources) -> dict[str, Mesh]:
    """The subject's closed surfaces, whichever column holds them."""
    given = sources.surfaces(subject)
    main = subject.values.get(sources.main or "")
    if holds_meshes(main):
        given |= main if isinstance(main, Mapping) else {"surface": main}
    return load_meshes(given)


def scaled_areas_mm2(subject: Subject, sources: Sources, linear: Array) -> dict[str, float]:
    """Under unequal factors a surface's area depends on every triangle, so it is read again."""
    return {name: mesh_area_mm2(mesh, linear) for name, mesh in meshes_of(subject, sources).items()}
