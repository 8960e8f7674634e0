"""What a T1 is made of: masks and tissue classes.

`CLASSES` names the six tissue classes, in the order of their maps.
"""

from brainnorm.head.tissues.quality import Quality
from brainnorm.head.tissues.segmenting import CLASSES, Tissues
from brainnorm.tissue.study import Result, segment, segment_image

__all__ = ["CLASSES", "Quality", "Result", "Tissues", "segment", "segment_image"]
