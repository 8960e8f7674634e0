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
from brainnorm_slicer import results
from brainnorm_slicer.gui.cohort_options import CohortOptions
from brainnorm_slicer.logic import GROUP_ATTRIBUTE, SOURCES, SUBJECTS_ROLE

_NAME, _GROUP = range(2)


class CohortPicker:
    """Fills `container`. It offers nodes of the widget's `node_classes`."""

    def __init__(self, container: Any, widget: Any) -> None:
        self._parameters, self._node_classes = widget.parameters, widget.node_classes
        self._widget, self.column = widget, widget.logic.column
        self._rows: list[tuple[Any, str, str, bool]] = []
        self._filling = False

        self.source = qt.QComboBox()
        self.source.sizeAdjustPolicy = qt.QComboBox.AdjustToMinimumContentsLengthWithIcon
        self.source.addItems([_("Nodes in the scene"), _("A cohort table"), _("A folder")])
        self.source.toolTip = _("Where the subjects are. Tables and folders stay out of the scene.")
        self.table_path, self.folder_path = ctk.ctkPathLineEdit(), ctk.ctkPathLineEdit()
        self.table_path.toolTip = _(
            "A CSV, TSV or .xlsx with the columns subject and {column}."
        ).format(column=self.column)
        self.folder_path.toolTip = _(
            "A BIDS folder, FreeSurfer subjects folder or folder of images."
        )
        self.nodes = qt.QTableWidget()
        self.nodes.columnCount = 2
        self.nodes.setHorizontalHeaderLabels([_("Subject"), _("Group")])
        self.nodes.horizontalHeader().setSectionResizeMode(_NAME, qt.QHeaderView.Stretch)
        self.nodes.verticalHeader().visible = False
        self.nodes.verticalHeader().defaultSectionSize = 22
        self.nodes.minimumHeight, self.nodes.maximumHeight = 140, 190
        self.nodes.toolTip = _(
            "Tick one node for each subject. Type a group beside it, if it has one."
        )
        self.all_button, self.none_button = qt.QPushButton(_("All")), qt.QPushButton(_("None"))
        self.all_button.toolTip = _("Tick every node, but for this module's own results.")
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
        for control in (self.nodes, self.table_path, self.folder_path, self.options.form):
            layout.addWidget(control)
        self.source.connect("activated(int)", self._choose_source)
        self.nodes.connect("cellChanged(int,int)", self._edit)
        self.all_button.connect("clicked()", self._tick_all)
        self.none_button.connect("clicked()", lambda: self._tick([]))

    def cohort(self) -> Path | Request | list[Subject]:
        """What is chosen, with nodes as the subjects' values."""
        return self.options.applied_to(self.chosen())

    def read(self) -> Cohort:
        """For a list of choices. The run gives the warnings."""
        with collect_warnings():
            return read_cohort(self.cohort(), self.column)

    def chosen(self) -> Path | list[Subject]:
        """Before the options are applied."""
        source = self._parameters["source"]
        if source != "scene":
            if not (path := self._parameters[source].strip()):
                raise InputError(
                    _("Choose the cohort's table under Subjects.")
                    if source == "table"
                    else _("Choose the cohort's folder under Subjects.")
                )
            return Path(path)
        if not (ticked := self._parameters.nodes(SUBJECTS_ROLE)):
            raise InputError(
                _("No subject is ticked. Tick some under Subjects, or load the sample.")
            )
        column = self._widget.column_for(ticked)
        return [
            Subject(n.GetName(), {column: n, "group": n.GetAttribute(GROUP_ATTRIBUTE) or None})
            for n in ticked
        ]

    def refresh(self) -> None:
        source = self._parameters["source"]
        self.source.currentIndex = SOURCES.index(source)
        for control in (self.nodes, self.all_button, self.none_button):
            control.visible = source == "scene"
        self.table_path.visible, self.folder_path.visible = source == "table", source == "folder"

        self.options.refresh()

        ticked = set(self._parameters.nodes(SUBJECTS_ROLE))
        rows = [
            (node, node.GetName(), node.GetAttribute(GROUP_ATTRIBUTE) or "", node in ticked)
            for node in self._offered()
        ]
        self._filling = True
        self.nodes.rowCount = len(rows)
        for n, row in enumerate(rows):
            # Leaving the other rows alone keeps a group that is being typed.
            if n >= len(self._rows) or row != self._rows[n]:
                self._fill(n, *row[1:])
        self._rows, self._filling = rows, False

    def _fill(self, row: int, name: str, group: str, ticked: bool) -> None:
        item = qt.QTableWidgetItem(name)
        item.setFlags(qt.Qt.ItemIsEnabled | qt.Qt.ItemIsUserCheckable)
        item.setCheckState(qt.Qt.Checked if ticked else qt.Qt.Unchecked)
        self.nodes.setItem(row, _NAME, item)
        self.nodes.setItem(row, _GROUP, qt.QTableWidgetItem(group))

    def _offered(self) -> list[Any]:
        """The module's own results come last, so that a run does not move its subjects' rows."""
        nodes = [
            node
            for kind in self._node_classes
            for node in slicer.util.getNodesByClass(kind)
            if not node.GetHideFromEditors() and not results.is_preview(node)
            # Label maps and colour pictures are scalar volumes too.
            if kind != "vtkMRMLScalarVolumeNode" or node.GetClassName() == kind
        ]
        return sorted(nodes, key=lambda node: results.is_made_by(node, self._parameters.module))

    def choose(self, nodes: Sequence[Any]) -> None:
        """Tick these, and no others."""
        self._parameters["source"] = "scene"
        self._tick(nodes)

    def _choose_source(self, index: int) -> None:
        self._parameters["source"] = SOURCES[index]

    def _tick(self, nodes: Sequence[Any]) -> None:
        self._parameters.set_nodes(SUBJECTS_ROLE, nodes)

    def _tick_all(self) -> None:
        module = self._parameters.module
        inputs = [node for node in self._offered() if not results.is_made_by(node, module)]
        self._tick(self._widget.all_of(inputs))

    def _edit(self, row: int, column: int) -> None:
        if self._filling:
            return
        node, item = self._rows[row][0], self.nodes.item(row, column)
        if column == _GROUP:
            node.SetAttribute(GROUP_ATTRIBUTE, item.text().strip())
            self._rows[row] = (*self._rows[row][:2], item.text().strip(), self._rows[row][3])
            return
        checked = item.checkState() == qt.Qt.Checked
        self._rows[row] = (*self._rows[row][:3], checked)
        self._tick([node for node, name, group, ticked in self._rows if ticked])
