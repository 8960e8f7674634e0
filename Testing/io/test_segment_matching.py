from brainnorm.io.labels.matching import SegmentNumbers
from brainnorm.problems import collect_warnings


def test_segments_are_matched_by_name_whatever_their_numbers_and_spelling():
    numbers = SegmentNumbers({17: "Left-Hippocampus"})
    assert numbers.match({1: "Tumour", 2: "left hippocampus"}) == {1: 1, 2: 17}
    assert numbers.match({1: "Cyst", 5: "TUMOUR", 17: "Oedema"}) == {1: 18, 5: 1, 17: 19}
    assert numbers.names == {1: "Tumour", 17: "left hippocampus", 18: "Cyst", 19: "Oedema"}


def test_segments_of_one_name_stay_apart():
    numbers = SegmentNumbers()
    with collect_warnings() as warnings:
        assert numbers.match({1: "Lesion", 2: "lesion"}) == {1: 1, 2: 2}
        assert numbers.match({4: "Lesion", 7: "Lesion"}) == {4: 1, 7: 2}
    assert "paired by order" in warnings[0]
