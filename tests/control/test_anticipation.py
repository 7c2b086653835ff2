"""A lead and an offset, against their definition on a fine grid."""

import numpy as np
import pytest

from roomfenicsx.case.signals.signal import signal
from roomfenicsx.control.anticipation import Anticipation
from roomfenicsx.runtime.steps import Steps


@pytest.mark.parametrize("seed", range(10))
def test_a_band_is_the_tightest_that_comes_within_the_lead(seed):
    random = np.random.default_rng(seed)
    times = np.union1d(0, random.integers(0, 24, 4)).astype(float)
    low, high = (Steps(times, random.uniform(*ends, len(times)), 24.0) for ends in ((15, 22), (22, 28)))
    lead = float(random.integers(0, 30))
    t = np.arange(0.5, 60)
    coming = t[:, None] + np.arange(lead + 1)
    early_low, early_high = Anticipation(lead, 0.5).applied("desk", (low, high))
    assert early_low.at_times(t) == pytest.approx(low.at_times(coming).max(axis=1) + 0.5)
    assert early_high.at_times(t) == pytest.approx(high.at_times(coming).min(axis=1) + 0.5)


@pytest.mark.parametrize(("cooled", "expected"), [((), [17, 21, 21, 21, 17]), (("desk",), [17, 17, 21, 17, 17])])
def test_a_reference_begins_its_comfort_early_and_ends_it_on_time(cooled, expected):
    reference = Steps(np.array([0.0, 8, 18]), np.array([17.0, 21, 17]), 24.0)
    for edge in Anticipation(2, 0, cooled).applied("desk", (reference, reference)):
        assert edge.at_times(np.array([5.0, 7, 12, 17, 19])).tolist() == expected


def test_a_formula_is_read_ahead():
    low, _ = Anticipation(2, -1).applied("desk", (signal("sin(t)"),) * 2)
    assert low.at_times(np.arange(3.0)) == pytest.approx(np.sin([2, 3, 4]) - 1)
