import numpy as np

from brainnorm import Image
from brainnorm.report.quick_view import QuickView
from brainnorm.report.slices import View


def test_a_quick_view_shows_a_ramp_where_a_plain_view_does():
    ramp = np.tensordot([1.0, 2, 3], np.indices((40, 40, 40)), 1)
    image = Image(ramp, np.diag([3, 3, 3, 1]))
    view = View("coronal", np.array([60, 50, 55]), 90, 200)
    np.testing.assert_allclose(QuickView.like(view).sample(image), view.sample(image), atol=1e-3)
