"""What Reload and Test runs in the desktop application. It clears the scene."""

import numpy as np
import slicer

from brainnorm.simulation.heads import scaled_heads
from brainnorm_slicer.gui.self_test import StudyTest
from brainnorm_slicer.nodes.tables import table_from_node
from brainnorm_slicer.nodes.volumes import add_volume
from CraniumScalingLib.logic import CraniumScalingLogic


class CraniumScalingTest(StudyTest):
    def test_a_simulated_head_of_known_size(self) -> None:
        (subject,) = scaled_heads(1)
        volume = add_volume(slicer.mrmlScene, subject.id, subject.image())
        outputs = self.in_the_background(CraniumScalingLogic().measure_run(volume, None))
        (row,) = table_from_node(outputs.tables["cranium"])
        np.testing.assert_allclose(row["icv_ml"], subject.values["known_icv_ml"], rtol=0.02)
        # Its voxels are the reference's 8 mm³, scaled.
        np.testing.assert_allclose(
            row["cranium_scaling"], np.prod(volume.GetSpacing()) / 8, rtol=0.02
        )
        self.delayDisplay("The head's size and volume are right.")
