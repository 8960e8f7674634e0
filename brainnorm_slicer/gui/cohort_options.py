"""The command's --join, --subjects, --exclude and --column, folded away under the subjects."""

from pathlib import Path
from typing import Any

import ctk
import qt
from slicer.i18n import tr as _

from brainnorm.io.cohort import Request, Subject, read_cohort
from brainnorm.problems import InputError, collect_warnings
from brainnorm_slicer.gui.list_picker import ListPicker, items_of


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
        self._layout.addRow(_("Columns:"), self.columns)
        self.controls = {self._join: self.join, "columns": self.columns}
        """By the setting that each is to be bound to."""
        self._rows_for_files: list[Any] = []
        self.only = self._add_list("only_subjects", _("Only:"), _("Use only these subjects."))
        self.exclude = self._add_list("exclude", _("Leave out:"), _("Leave these subjects out."))

    def applied_to(self, cohort: Path | list[Subject]) -> Path | Request | list[Subject]:
        """Nodes stay a list. A file is not read here, so that its warnings come with the run."""
        parameters, join = self._parameters, self._parameters[self._join].strip() or ()
        if isinstance(cohort, list):
            return list(read_cohort(cohort, join=join, columns=self._named())) if join else cohort
        only, exclude = (items_of(parameters[n]) or None for n in ("only_subjects", "exclude"))
        options = join, self._named(), only, exclude
        return Request(cohort, *options) if any(options) else cohort

    def refresh(self) -> None:
        """An option that is set is never hidden."""
        in_scene = self._parameters["source"] == "scene"
        names = list(self.controls)[:2] if in_scene else self.controls
        needed = self._widget.needs_covariates() or any(
            self._parameters[name].strip() for name in names
        )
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
            join = self._parameters[self._join].strip() or ()
            return read_cohort(picker.chosen(), picker.column, join=join, columns=self._named()).ids

    def _named(self) -> dict[str, str]:
        headings = {}
        for pair in filter(str.strip, self._parameters["columns"].split(";")):
            name, heading = (part.strip() for part in pair.partition("=")[::2])
            if not (name and heading):
                raise InputError(
                    _("Write columns like group=Diagnosis; age=Age at scan, not '{text}'.").format(
                        text=pair.strip()
                    )
                )
            headings[name] = heading
        return headings
