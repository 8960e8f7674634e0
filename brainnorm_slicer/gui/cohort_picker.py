"""Choosing subjects: nodes in the scene, a cohort table, or a folder."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import ctk
import qt
import slicer
from slicer.i18n import tr as _

from brainnorm.io.cohort import Cohort, Request, Subject, read_cohort
from brainnorm.problems import InputError, collect_warnings
from brainnorm_slicer.gui.cohort_options import CohortOptions
from brainnorm_slicer.logic import SOURCES, SUBJECTS_ROLE
from brainnorm_slicer.subjects import choosing, identity
from brainnorm_slicer.subjects.identity import Kind

# The columns after the node's name: what each shows, and the attribute that typing in it sets.
_TYPED = {
    identity.SUBJECT: identity.subject_of,
    identity.GROUP: lambda node: identity.read(node, identity.GROUP),
    identity.PERSON: identity.person_of,
    identity.TIME: identity.time_of,
}
_OF_VISITS = (3, 4)
_ROW_HEIGHT, _MOST_ROWS_SHOWN = 22, 6


class CohortPicker:
    """Fills `container`. It offers nodes of the widget's `node_classes`."""

    def __init__(self, container: Any, widget: Any) -> None:
        self._parameters, self._node_classes = widget.parameters, widget.node_classes
        self._widget, self.column = widget, widget.logic.column
        self._rows: list[tuple[Any, bool, tuple[str, ...]]] = []
        self._filling = False

        self.source = qt.QComboBox()
        self.source.sizeAdjustPolicy = qt.QComboBox.AdjustToMinimumContentsLengthWithIcon
        self.source.addItems([_("Scene"), _("Table"), _("Folder")])
        self.source.toolTip = _("Where the subjects are. Tables and folders stay out of the scene.")
        self.table_path, self.folder_path = ctk.ctkPathLineEdit(), ctk.ctkPathLineEdit()
        self.table_path.toolTip = _(
            "A CSV, TSV or .xlsx with the columns subject and {column}."
        ).format(column=self.column)
        self.folder_path.toolTip = _(
            "A BIDS folder, FreeSurfer subjects folder or folder of images."
        )
        self.nodes = qt.QTableWidget()
        self.nodes.columnCount = 1 + len(_TYPED)
        self.nodes.setHorizontalHeaderLabels(
            [_("Node"), _("Subject"), _("Group"), _("Person"), _("Date or years")]
        )
        self.nodes.horizontalHeader().setSectionResizeMode(qt.QHeaderView.ResizeToContents)
        self.nodes.horizontalHeader().stretchLastSection = True
        self.nodes.verticalHeader().visible = False
        self.nodes.verticalHeader().defaultSectionSize = _ROW_HEIGHT
        self.nodes.toolTip = _(
            "Tick one node for each subject. Double-click a cell to type its subject or group."
        )
        self.hint = qt.QLabel()
        self.hint.wordWrap, self.hint.textFormat = True, qt.Qt.PlainText
        self.all_button, self.none_button = qt.QPushButton(_("All")), qt.QPushButton(_("None"))
        self.all_button.toolTip = _("Tick one node for each subject, and no template or copy.")
        self.none_button.toolTip = _("Tick no node.")
        self.options = CohortOptions(widget)
        self.controls = {
            "table": self.table_path,
            "folder": self.folder_path,
            **self.options.controls,
        }
        """By the setting that each is to be bound to."""

        row = qt.QHBoxLayout()
        row.addWidget(self.source, 1)
        row.addWidget(self.all_button)
        row.addWidget(self.none_button)
        row.addWidget(self.options.button)
        container.setSizePolicy(qt.QSizePolicy.Preferred, qt.QSizePolicy.Maximum)
        layout = qt.QVBoxLayout(container)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addLayout(row)
        for control in (
            self.nodes,
            self.hint,
            self.table_path,
            self.folder_path,
            self.options.form,
        ):
            layout.addWidget(control)
        self.source.connect("activated(int)", self._choose_source)
        self.nodes.connect("cellChanged(int,int)", self._edit)
        self.all_button.connect("clicked()", lambda: self._tick(self.suitable()))
        self.none_button.connect("clicked()", lambda: self._tick([]))

    def cohort(self) -> Path | Request | list[Subject]:
        """What is chosen, with nodes as the subjects' values."""
        return self.options.applied_to(self.chosen())

    def read(self) -> Cohort:
        """For a list of choices. The run gives the warnings."""
        with collect_warnings():
            return read_cohort(self.cohort(), self.column)

    def chosen(self) -> Path | list[Subject]:
        """Before the options are applied. The only suitable node needs no tick."""
        source = self._parameters["source"]
        if source != "scene":
            if not (path := self._parameters[source].strip()):
                raise InputError(
                    _("Choose the cohort's table under Subjects.")
                    if source == "table"
                    else _("Choose the cohort's folder under Subjects.")
                )
            return Path(path)
        if not (ticked := self.ticked()):
            raise InputError(
                _("No subject is ticked. Tick some, or press All.")
                if self._offered()
                else _("No subject is ticked. {hint}").format(hint=self._widget.empty_hint())
            )
        self._tick(ticked)
        column = self._widget.column_for(ticked)
        subjects = choosing.with_groups(choosing.as_subjects(ticked, column), column)
        return self._widget.with_companions(subjects)

    def ticked(self) -> list[Any]:
        """Or else the only suitable node."""
        if ticked := self._parameters.nodes(SUBJECTS_ROLE):
            return ticked
        return suitable if len(suitable := self.suitable()) == 1 else []

    def refresh(self) -> None:
        source = self._parameters["source"]
        self.source.currentIndex = SOURCES.index(source)
        self.table_path.visible, self.folder_path.visible = source == "table", source == "folder"
        self.options.refresh()

        ticked = set(self._parameters.nodes(SUBJECTS_ROLE))
        rows = [
            (node, node in ticked, (node.GetName(), *(shown(node) for shown in _TYPED.values())))
            for node in self._offered()
        ]
        self._filling = True
        self.nodes.rowCount = len(rows)
        for n, row in enumerate(rows):
            # Leaving the other rows alone keeps a group that is being typed.
            if n >= len(self._rows) or row != self._rows[n]:
                self._fill(n, *row[1:])
        self._rows, self._filling = rows, False
        # The heading and a scroll bar take a row each.
        self.nodes.setFixedHeight(_ROW_HEIGHT * (min(len(rows), _MOST_ROWS_SHOWN) + 2))
        for column in _OF_VISITS:
            self.nodes.setColumnHidden(column, not self._widget.needs_visits())

        self.hint.text = "" if ticked else self._hint()
        self.hint.visible = source == "scene" and bool(self.hint.text)
        self.nodes.visible = source == "scene" and bool(rows)
        self.all_button.visible = self.none_button.visible = source == "scene"

    def _hint(self) -> str:
        if not self._rows:
            return self._widget.empty_hint()
        if only := self.ticked():
            return _("With nothing ticked, {name} is used.").format(name=only[0].GetName())
        return ""

    def _fill(self, row: int, ticked: bool, cells: tuple[str, ...]) -> None:
        items = list(map(qt.QTableWidgetItem, cells))
        items[0].setFlags(qt.Qt.ItemIsEnabled | qt.Qt.ItemIsUserCheckable)
        items[0].setCheckState(qt.Qt.Checked if ticked else qt.Qt.Unchecked)
        for column, item in enumerate(items):
            self.nodes.setItem(row, column, item)

    def _offered(self) -> list[Any]:
        """Results come last, so that a run does not move its subjects' rows."""
        ticked = set(self._parameters.nodes(SUBJECTS_ROLE))
        nodes = [
            node
            for kind in self._node_classes
            for node in slicer.util.getNodesByClass(kind)
            # Label maps and colour pictures are scalar volumes too.
            if kind != "vtkMRMLScalarVolumeNode" or node.GetClassName() == kind
            if not node.GetHideFromEditors()
            if node in ticked or identity.kind_of(node) in self._widget.kinds
        ]
        return sorted(nodes, key=lambda node: identity.kind_of(node) not in (Kind.SCAN, Kind.OWN))

    def suitable(self) -> list[Any]:
        """The nodes that All ticks."""
        return self._widget.all_of(self._offered())

    def choose(self, nodes: Sequence[Any]) -> None:
        """Tick these, and no others."""
        self._parameters["source"] = "scene"
        self._tick(nodes)

    def _choose_source(self, index: int) -> None:
        self._parameters["source"] = SOURCES[index]

    def _tick(self, nodes: Sequence[Any]) -> None:
        self._parameters.set_nodes(SUBJECTS_ROLE, nodes)

    def _edit(self, row: int, column: int) -> None:
        if self._filling:
            return
        (node, _ticked, cells), item = self._rows[row], self.nodes.item(row, column)
        if column:
            identity.assign(node, list(_TYPED)[column - 1], item.text().strip())
            self._rows[row] = node, _ticked, ()  # So that it is filled again.
            self._parameters.node.Modified()
            return
        self._rows[row] = node, item.checkState() == qt.Qt.Checked, cells
        self._tick([node for node, ticked, cells in self._rows if ticked])
