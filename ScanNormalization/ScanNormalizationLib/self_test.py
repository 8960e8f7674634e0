"""What Reload and Test runs in the desktop application. It clears the scene."""

import numpy as np
import slicer

from brainnorm import normalization, pipeline
from brainnorm.labelling import GROUPS
from brainnorm.simulation.heads import simulated_cohort
from brainnorm.space.image import Array, Image
from brainnorm.space.resample import resample
from brainnorm_slicer.gui.self_test import StudyTest
from brainnorm_slicer.nodes.segmentations import segmentation_from_node
from brainnorm_slicer.nodes.volumes import add_volume, image_from_node
from ScanNormalizationLib.logic import SAMPLE_SUBJECTS, SAMPLE_VOXEL_MM, ScanNormalizationLogic


class ScanNormalizationTest(StudyTest):
    def test_a_simulated_head_is_labelled_and_normalized(self) -> None:
        subject = simulated_cohort(SAMPLE_SUBJECTS, SAMPLE_VOXEL_MM)[0]
        volume = add_volume(slicer.mrmlScene, subject.id, subject.image())
        coarse = normalization.Settings(voxel_size_mm=2)
        settings = pipeline.Settings(("label", "normalize"), normalize=coarse)
        outputs = self.in_the_background(ScanNormalizationLogic().run_run(volume, settings))

        truth = subject.image("labels")
        (found,) = segmentation_from_node(outputs.segmentations[subject.id]).layers
        brain = np.isin(truth.data, list(GROUPS["Brain"]))
        self.assertGreater(np.mean((_on(truth, found) == truth.data)[brain]), 0.7)

        # Slicer's own resampling through the transform must give the normalized volume.
        normalized = image_from_node(outputs.normalized[subject.id]["image"])
        volume.SetAndObserveTransformNodeID(outputs.transforms[subject.id].GetID())
        volume.HardenTransform()
        hardened = _on(normalized, image_from_node(volume))
        both = (hardened > 0) & (normalized.data > 0)
        self.assertGreater(np.corrcoef(hardened[both], normalized.data[both])[0, 1], 0.95)
        self.delayDisplay("The head's structures and its transform are right.")


def _on(grid: Image, image: Image) -> Array:
    return resample(image, grid, None, "nearest").data
