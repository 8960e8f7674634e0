"""The command's --join, --subjects, --exclude and --column, folded away under the subjects."""

from pathlib import Path
from typing import Any

import ctk
import qt
import slicer
from slicer.i18n import tr as _

from brainnorm.io.cohort import Request, Subject, read_cohort
from brainnorm.problems import collect_warnings
from brainnorm_slicer.gui.boxes import show_node
from brainnorm_slicer.gui.list_picker import ListPicker, items_of, pairs_of
from brainnorm_slicer.nodes.cohorts import plain_table

_JOIN_ROLE = "join_table"


class CohortOptions:
    """`form` and the `button` that unfolds it are for the caller to lay out."""

    def __init__(self, widget: Any) -> None:
        self._widget, self._parameters, self._join = widget, widget.parameters, widget.join_setting
        self.button = qt.QPushButton(_("More…"))
        self.button.checkable = True
        self.button.toolTip = _("Add a table of covariates, or leave subjects out.")
        self.button.connect("clicked()", self.refresh)
        self.form = qt.QWidget()
        self._layout = qt.QFormLayout(self.form)
        self._layout.setContentsMargins(0, 0, 0, 0)
        self._layout.fieldGrowthPolicy = qt.QFormLayout.AllNonFixedFieldsGrow

        self.join, self.columns = ctk.ctkPathLineEdit(), qt.QLineEdit()
        self.join.toolTip = _(
            "A table with a row for each subject, and columns such as age and sex."
        )
        self.columns.toolTip = _(
            "Which of a table's headings hold our columns, if they are unusual."
        )
        self.columns.placeholderText = _("group=Diagnosis; age=Age at scan")
        self._layout.addRow(_("Covariate table:"), self.join)
        self.join_node = slicer.qMRMLNodeComboBox()
        self.join_node.toolTip = _("A table in the scene with a row for each subject.")
        self._layout.addRow(_("Or table node:"), self.join_node)
        widget.set_up_selector(
            self.join_node,
            ["vtkMRMLTableNode"],
            lambda node: self._parameters.set_nodes(_JOIN_ROLE, [node]),
        )
        self._layout.addRow(_("Columns:"), self.columns)
        self.controls = {self._join: self.join, "columns": self.columns}
        """By the setting that each is to be bound to."""
        self._rows_for_files: list[Any] = []
        self.only = self._add_list("only_subjects", _("Only:"), _("Use only these subjects."))
        self.exclude = self._add_list("exclude", _("Leave out:"), _("Leave these subjects out."))

    def applied_to(self, cohort: Path | list[Subject]) -> Path | Request | list[Subject]:
        """Nothing is read here, so that the warnings come with the run."""
        lists = [items_of(self._parameters[n]) or None for n in ("only_subjects", "exclude")]
        only, exclude = (None, None) if isinstance(cohort, list) else lists
        options = self._tables(), self._named(), only, exclude
        is_needed = options[0] if isinstance(cohort, list) else any(options)
        return Request(cohort, *options) if is_needed else cohort

    def _tables(self) -> list[Any]:
        node = self._parameters.first_node(_JOIN_ROLE)
        file = self._parameters[self._join].strip()
        return [*([file] if file else []), *([plain_table(node)] if node else [])]

    def refresh(self) -> None:
        """An option that is set is never hidden."""
        in_scene = self._parameters["source"] == "scene"
        names = list(self.controls)[:2] if in_scene else self.controls
        show_node(self.join_node, node := self._parameters.first_node(_JOIN_ROLE))
        is_set = node is not None or any(self._parameters[name].strip() for name in names)
        needed = self._widget.needs_covariates() or is_set
        self.button.checked |= needed
        self.button.enabled = not needed
        self.form.visible = self.button.checked
        for part in self._rows_for_files:
            part.visible = not in_scene

    def _add_list(self, setting: str, title: str, tooltip: str) -> ListPicker:
        label, row, edit = qt.QLabel(title), qt.QWidget(), qt.QLineEdit()
        edit.toolTip = tooltip
        grid = qt.QGridLayout(row)
        grid.setContentsMargins(0, 0, 0, 0)
        grid.addWidget(edit, 0, 0)
        self._layout.addRow(label, row)
        self._rows_for_files += [label, row]
        self.controls[setting] = edit
        return ListPicker(self._widget, edit, self._subjects)

    def _subjects(self) -> list[str]:
        picker = self._widget.picker
        with collect_warnings():  # The run gives them.
            join = self._tables()
            return read_cohort(picker.chosen(), picker.column, join=join, columns=self._named()).ids

    def _named(self) -> dict[str, str]:
        return headings_in(self._parameters["columns"])


def headings_in(text: str) -> dict[str, str]:
    return pairs_of(text, "group=Diagnosis; age=Age at scan")
