"""Keeping the sites that the user places or drags on the cortex."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import slicer

from brainnorm.surface import Hemisphere
from brainnorm_slicer.nodes.markups import points_from_node
from CSMEvaluationLib import patients
from CSMEvaluationLib.cortex import cortex_from_node

# Shared, because the panel's Logic and one in the console may observe the same patient.
_paused: set[Any] = set()


class Snapper:
    """Observes one patient. Slicer itself holds a point to the surface only in a 3D view."""

    def __init__(self, patient: Any, places_depth_contacts: Callable[[], bool]) -> None:
        self._patient, self._places_depth_contacts = patient, places_depth_contacts
        self._cortices: dict[Any, tuple[Any, Hemisphere]] = {}
        self.accept()
        self._observers = [
            patient.AddObserver(patient.PointStartInteractionEvent, lambda *_: self.accept()),
            patient.AddObserver(patient.PointRemovedEvent, lambda *_: self._forget_removed()),
            patient.AddObserver(patient.PointPositionDefinedEvent, lambda *_: self._snap(False)),
            patient.AddObserver(patient.PointEndInteractionEvent, lambda *_: self._snap(True)),
        ]

    def stop(self) -> None:
        for observer in self._observers:
            self._patient.RemoveObserver(observer)

    @property
    def cortices(self) -> list[Hemisphere]:
        return list(map(self._cortex, patients.models_of(self._patient)))

    def _cortex(self, model: Any) -> Hemisphere:
        """Read again only when the model or its transform has changed."""
        parent = model.GetParentTransformNode()
        state = (
            model.GetPolyData().GetMTime(),
            parent,
            parent and parent.GetTransformToWorldMTime(),
        )
        if model not in self._cortices or self._cortices[model][0] != state:
            self._cortices[model] = state, cortex_from_node(model)
        return self._cortices[model][1]

    def accept(self) -> None:
        """Leave the present sites where they are."""
        patient, points = self._patient, points_from_node(self._patient)
        self._known = {
            key: points.positions_mm[n]
            for n, key in enumerate(patients.point_ids(patient))
            if patient.GetNthControlPointPositionStatus(n) != patient.PositionPreview
        }

    @contextmanager
    def paused(self) -> Iterator[None]:
        _paused.add(self._patient)
        try:
            yield
        finally:
            _paused.discard(self._patient)
            self.accept()

    def _forget_removed(self) -> None:
        present = set(patients.point_ids(self._patient))
        self._known = {key: at for key, at in self._known.items() if key in present}

    def _snap(self, dragged: bool) -> None:
        patient = self._patient
        if patient in _paused or not patients.present_models(patient):
            self.accept()
            return
        points = points_from_node(patient)
        with self.paused(), slicer.util.NodeModify(patient):
            for n, key in enumerate(patients.point_ids(patient)):
                now_mm, before_mm = points.positions_mm[n], self._known.get(key)
                was_unplaced = before_mm is None or np.isnan(before_mm).any()
                if points.placed[n] and (was_unplaced or (dragged and (now_mm != before_mm).any())):
                    if before_mm is None:
                        self._introduce(n)
                    if not patients.is_depth_contact(patient, n):
                        landed_mm = patients.nearest(self.cortices, now_mm)[0].points_mm[0]
                        patient.SetNthControlPointPositionWorld(n, landed_mm.tolist())

    def _introduce(self, n: int) -> None:
        """Slicer's own count knows nothing of the numbers that came from a file."""
        patient, names = self._patient, list(points_from_node(self._patient).names)
        if names.pop(n).isdecimal():
            last = max((int(name) for name in names if name.isdecimal()), default=0)
            patient.SetNthControlPointLabel(n, str(last + 1))
        patient.SetNthControlPointSelected(n, False)
        patients.set_parcel(patient, n, "")
        if self._places_depth_contacts():
            patients.set_depth(patient, n, True)
