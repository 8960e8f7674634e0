"""What Reload and Test runs in the desktop application. It clears the scene."""

from brainnorm import csm
from brainnorm_slicer.gui.self_test import StudyTest
from brainnorm_slicer.nodes.tables import table_from_node
from CSMEvaluationLib import layouts, work
from CSMEvaluationLib.logic import CSMEvaluationLogic


class CSMEvaluationTest(StudyTest):
    def setUp(self) -> None:
        super().setUp()
        self.logic = CSMEvaluationLogic()
        self.patients = self.logic.load_sample_data(2)

    def test_a_site_snaps_to_the_cortex(self) -> None:
        """From far to the left, the nearest point of the cortex is its leftmost."""
        patient = self.patients[0]
        vertices_mm = self.logic.cortex(patient).surface.vertices_mm
        leftmost_mm = vertices_mm[vertices_mm[:, 0].argmin()]
        self.assertEqual(self.logic.add_site(patient, leftmost_mm - (20, 0, 0)), "19")
        self.assertAlmostEqual(patient.GetNthControlPointPositionWorld(18)[0], leftmost_mm[0])
        self.delayDisplay("A site snapped to the cortex.")

    def test_an_evaluation_in_a_background_process(self) -> None:
        run = self.logic.evaluate_run(None, csm.Settings(("affine",)), None)
        layouts.look_at_cortex(self.in_the_background(run, jobs=1).atlas)

        correct = next(row for row in self.logic.errors(True) if row["error_type"] == 0)
        before = table_from_node(self.logic.outputs().tables["methods"])["score"][0]
        after = table_from_node(self.logic.overrule(*work.key_of(correct), 3).tables["methods"])
        self.assertEqual(after["score"][0], before - 2)
        self.delayDisplay("A correct site that became a type 3 error cost two points.")
