from collections import Counter

import pytest

from brainnorm import Runner, cranium, tissue
from brainnorm.head import analysis
from brainnorm.simulation.heads import scaled_heads
from brainnorm.space.resample import resample

STEPS = ("fit_to_reference", "kind_of", "find_wall", "brain_within", "find_tissues")


@pytest.fixture
def calls(monkeypatch):
    counts = Counter()

    def counted(name, real):
        return lambda *given, **named: counts.update([name]) or real(*given, **named)

    for name in STEPS:
        monkeypatch.setattr(analysis, name, counted(name, getattr(analysis, name)))
    return counts


def test_two_studies_find_each_thing_in_a_head_once(calls, tmp_path):
    heads, runner = list(scaled_heads(1)), Runner(1, checkpoints=tmp_path)
    (size,) = cranium.measure(heads, runner=runner).cranium
    (tissues,) = tissue.segment(heads, runner=runner).tissues
    assert calls == dict.fromkeys(STEPS, 1)
    total_ml = tissues["gm_ml"] + tissues["wm_ml"] + tissues["csf_ml"]
    assert total_ml == pytest.approx(size["icv_ml"], rel=1e-3)


def test_grey_and_white_alone_are_those_of_the_six_classes():
    head = analysis.Analysis(scaled_heads(1)[0])
    for name, part in zip(("gm", "wm"), head.grey_and_white, strict=True):
        assert part.data.size < head.image.data.size
        whole = resample(part, head.image, interpolation="nearest")
        assert (whole.data == head.tissues.probability(name).data).all()
