"""What must hold for any long command, whatever befalls it. Each check raises AssertionError."""

import csv
import io
import shutil
from contextlib import chdir, redirect_stderr, redirect_stdout

from brainnorm.batch.lock import Lock
from brainnorm.cli import main
from helpers import faulty_process
from helpers.small_runs import CASES, results_in

# A template rewrites these in every round, and aGSN the scaled files that were already published.
_REWRITTEN = {"state", "placed", "fitted", "members", "scaled-labels", "scaled-transforms"}


class Ordeals:
    """One command's inputs, and its undisturbed result, in the empty `folder`."""

    def __init__(self, command, folder):
        self.case = CASES[command]
        self.inputs, self.output, self.scratch = (folder / n for n in ("in", "out", "scratch"))
        self.inputs.mkdir(parents=True)
        self.scratch.mkdir()
        self.case.write(self.inputs)
        self._has_jobs = bool(self.case.column) or command == "demo"
        self._run_here()
        self.undisturbed = results_in(self.output)

    def _words(self, jobs=1):
        return [*self.case.line.split(), *(["--jobs", str(jobs)] if self._has_jobs else [])]

    def _run_here(self, options="", code=0):
        said = io.StringIO()
        with chdir(self.inputs), redirect_stdout(io.StringIO()), redirect_stderr(said):
            ended = main([*self._words(), *options.split(), "-o", str(self.output)])
        assert ended == code, said.getvalue()
        return said.getvalue()

    def _start_afresh(self):
        shutil.rmtree(self.output, ignore_errors=True)

    def _differing(self):
        return sorted(n for n, d in results_in(self.output).items() if self.undisturbed.get(n) != d)

    def _finished_work(self):
        files = self.output.glob("**/checkpoints/**/[!.]*.npz")
        return {f: f.stat().st_mtime_ns for f in files if f.parent.name not in _REWRITTEN}

    def _completes_as_if_undisturbed(self):
        self._run_here()
        assert results_in(self.output) == self.undisturbed, self._differing()
        left = [*self.output.rglob(".partial-*"), *self.output.rglob("staging")]
        assert not left + list(self.scratch.iterdir()), left

    def survives(self, series):
        """Each run of the series meets its mishaps, and goes on from the one before."""
        self._start_afresh()
        finished = {}
        for planned in series:
            # Workers take long to start, so only those runs have them that are about them.
            jobs = 2 if "spawn" in planned or "worker" in planned or "@work" in planned else 1
            ended = faulty_process.run(
                planned, self._words(jobs), self.inputs, self.output, self.scratch
            )
            said = f"{planned}: exit code {ended.returncode}\n{ended.stderr}"
            assert ended.stderr.count("Mishap:") == len(planned.split()), said
            assert ended.returncode == faulty_process.expected_code(planned), said
            assert "Traceback" not in said and "Failed:" not in said, said
            assert ended.returncode != 1 or "disk" in ended.stderr, said
            assert not self._differing(), (planned, self._differing())
            assert not (self.output / "summary.json").exists(), planned
            finished = self._finished_work() | finished
        self._completes_as_if_undisturbed()
        redone = [f for f, time in self._finished_work().items() if finished.get(f, time) != time]
        assert not redone, redone

    def follows_a_changed_setting(self):
        self._start_afresh()
        self._run_here(self.case.setting)
        assert set(self._differing()) - {"summary.json", "report.html"}
        self._completes_as_if_undisturbed()

    def follows_a_changed_cohort(self):
        """At first a subject has another's file, one is extra, and one has a truncated file."""
        table, column = self.inputs / "cohort.csv", self.case.column
        rows = list(csv.DictReader(table.read_text("utf-8").splitlines()))
        first, second = (self.inputs / row[column] for row in rows[:2])
        kept = {file: file.read_bytes() for file in (table, first)}
        (self.inputs / "cut.nii.gz").write_bytes(kept[first][:200])
        shutil.copyfile(first, self.inputs / "extra.nii.gz")
        shutil.copyfile(second, first)
        with table.open("a", encoding="utf-8", newline="") as file:
            csv.DictWriter(file, list(rows[0])).writerows(
                {**rows[0], "subject": subject, column: name}
                for subject, name in {"leaver": "extra.nii.gz", "broken": "cut.nii.gz"}.items()
            )
        self._start_afresh()
        try:
            said = self._run_here(code=3)
        finally:
            for file, content in kept.items():
                file.write_bytes(content)
        assert "Failed: broken:" in said and f"Used {len(rows) + 1} of {len(rows) + 2}" in said
        self._completes_as_if_undisturbed()
        assert not [name for name in results_in(self.output) if "leaver" in name]

    def spares_a_users_files(self):
        """Under any name that the command writes."""
        for name in self.undisturbed:
            self._start_afresh()
            (self.output / name).parent.mkdir(parents=True)
            (self.output / name).write_text("mine")
            if "figures/" in name:  # The figure takes another name.
                self._run_here()
                assert (self.output / name).read_text() == "mine"
                assert len(results_in(self.output)) == len(self.undisturbed) + 1
                continue
            assert "did not write" in self._run_here(code=2), name
            assert [f.read_text() for f in self.output.rglob("*") if f.is_file()] == ["mine"]
        self._start_afresh()

    def refuses_a_folder_in_use(self):
        (self.output / ".brainnorm").mkdir(parents=True, exist_ok=True)
        before, other_run = results_in(self.output), Lock(self.output / ".brainnorm" / "lock")
        try:
            assert "Another run is writing" in self._run_here(code=2)
        finally:
            other_run.release()
        assert results_in(self.output) == before
