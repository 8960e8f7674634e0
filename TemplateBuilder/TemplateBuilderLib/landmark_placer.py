"""Placing landmarks from the panel, one click after another, with the points named for the user."""

from dataclasses import dataclass
from typing import Any

import slicer
from slicer.i18n import tr as _

from brainnorm.problems import InputError
from brainnorm_slicer.gui import placing, views
from brainnorm_slicer.nodes.names import add_node

_COLOURS = {"fixed": (1.0, 0.85, 0.1), "moving": (0.2, 0.9, 0.9), "acpc": (1.0, 0.85, 0.1)}


@dataclass(frozen=True)
class _Click:
    """One that is awaited: on this volume, for the point of this name in this list."""

    volume: Any
    points: Any
    name: str
    prompt: str


class LandmarkPlacer:
    def __init__(self, widget: Any) -> None:
        self._widget, self._ui, self._parameters = widget, widget.ui, widget.parameters
        self._awaited: list[_Click] = []
        self._hidden: list[Any] = []
        widget.connect_actions(
            (self._ui.acpcPlaceButton, "clicked()", self._place_acpc),
            (self._ui.pairPlaceButton, "clicked()", self._place_pair),
        )

    def refresh(self) -> None:
        """Go on to the next click if this one has come, or give up if place mode has ended."""
        if self._awaited:
            click = self._awaited[0]
            if _is_placed(click.points, click.name):
                self._await(self._awaited[1:])
            elif placing.target() is not click.points:
                self.stop()
        ui, prompt = self._ui, self._awaited[0].prompt if self._awaited else ""
        ui.acpcPlaceButton.checked = ui.pairPlaceButton.checked = bool(prompt)
        for label in (ui.acpcPrompt, ui.pairPrompt):
            label.text, label.visible = prompt, bool(prompt)

    def stop(self) -> None:
        if self._awaited and placing.target() is self._awaited[0].points:
            placing.stop()
        self._await([])

    def _place_acpc(self) -> None:
        """Finish the chosen list if it was begun here, or else begin a new one."""
        if self._awaited:
            return self.stop()
        if (volume := self._widget.only_scan("acpc_volume")) is None:
            raise InputError(_("Choose the volume to place the points on."))
        prompts = {
            "AC": _("Click on the anterior commissure (AC)."),
            "PC": _("Click on the posterior commissure (PC)."),
            "Midline": _("Click between the hemispheres, well above AC and PC."),
        }
        points = self._parameters.first_node("acpc_landmarks")
        if not points or _names(points) != list(prompts) or not _unplaced(points):
            points = self._new_list("acpc", f"{volume.GetName()} AC-PC")
            for name in prompts:
                _add_unplaced(points, name)
        return self._await([_Click(volume, points, n, prompts[n]) for n in _unplaced(points)])

    def _place_pair(self) -> None:
        """Finish a pair that was begun, or else add the next to both lists."""
        if self._awaited:
            return self.stop()
        node = self._parameters.first_node
        volumes = {side: node(side) for side in ("fixed", "moving")}
        if not all(volumes.values()) or volumes["fixed"] is volumes["moving"]:
            raise InputError(_("Choose a fixed volume, and another volume to move onto it."))
        lists = {
            side: node(f"{side}_landmarks") or self._new_list(side, f"{v.GetName()} landmarks")
            for side, v in volumes.items()
        }
        if lists["fixed"] is lists["moving"]:
            raise InputError(_("Choose a point list of its own for each volume, or none."))
        taken = {name for points in lists.values() for name in _names(points)}
        begun = [name for points in lists.values() for name in _unplaced(points)]
        free = (f"L{n}" for n in range(1, len(taken) + 2) if f"L{n}" not in taken)
        name = begun[0] if begun else next(free)
        clicks = []
        for side, points in lists.items():
            if name not in _names(points):
                _add_unplaced(points, name)
            if not _is_placed(points, name):
                prompt = _("Click on landmark {name} in {volume}.")
                prompt = prompt.format(name=name, volume=volumes[side].GetName())
                clicks.append(_Click(volumes[side], points, name, prompt))
        return self._await(clicks, among=list(lists.values()))

    def _await(self, clicks: list[_Click], among: list[Any] | None = None) -> None:
        """While one of the lists `among` gets a click, the others are hidden."""
        self._awaited = clicks
        self._hidden = self._hidden if among is None else among
        for points in self._hidden:
            points.SetDisplayVisibility(not clicks or points is clicks[0].points)
        if not clicks:
            self._hidden = []
            return
        click, interaction = clicks[0], placing.interaction()
        views.show_slices(click.volume, fit=not views.is_background(click.volume))
        self._widget.watch(click.points, click.points.PointPositionDefinedEvent)
        self._widget.watch(interaction, interaction.InteractionModeChangedEvent)
        click.points.SetDisplayVisibility(True)
        click.points.SetControlPointPlacementStartIndex(_names(click.points).index(click.name))
        placing.start(click.points, persistent=False)

    def _new_list(self, side: str, name: str) -> Any:
        points = add_node(slicer.mrmlScene, "vtkMRMLMarkupsFiducialNode", name)
        points.CreateDefaultDisplayNodes()
        points.GetDisplayNode().SetSelectedColor(*_COLOURS[side])
        self._parameters.set_nodes(f"{side}_landmarks", [points])
        return points


def _names(points: Any) -> list[str]:
    return list(map(points.GetNthControlPointLabel, range(points.GetNumberOfControlPoints())))


def _unplaced(points: Any) -> list[str]:
    status = points.GetNthControlPointPositionStatus
    return [name for n, name in enumerate(_names(points)) if status(n) != points.PositionDefined]


def _is_placed(points: Any, name: str) -> bool:
    return name in _names(points) and name not in _unplaced(points)


def _add_unplaced(points: Any, name: str) -> None:
    points.UnsetNthControlPointPosition(points.AddControlPoint([0, 0, 0], name))
