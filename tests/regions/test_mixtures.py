"""Whatever a table's layout and blemishes, it is read rightly, or refused with flags that work."""

from collections import Counter

from regions.mixtures import Mixture


def test_nine_in_ten_need_no_flag_and_none_is_misread(tmp_path):
    outcomes = {seed: Mixture(seed).outcome(tmp_path) for seed in range(100)}
    sound = ("right", "refused", "asked whether a region is a total")
    assert {seed: found for seed, found in outcomes.items() if found not in sound} == {}
    assert Counter(outcomes.values())["right"] >= 90
