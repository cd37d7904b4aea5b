import datetime
import itertools
import zoneinfo

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtclassify.budgets.bouts import concatenate, find_bouts, whole_bouts
from rtclassify.budgets.periods import period_edges, time_budget
from rtclassify.clocktime import DAY_S, HOUR_S

NOON = 1_766_318_400.0
steps = st.lists(st.sampled_from([0, 0, 1, 2, None]), max_size=60)


def decisions(states, step_s):
    seen = np.array([index for index, state in enumerate(states) if state is not None], int)
    return NOON + seen * step_s, np.array([states[index] for index in seen], int)


def test_a_gap_ends_a_bout_and_is_unobserved():
    time, state = decisions([0, 0, None, None, 0, 1, 1, 1], 2.0)
    bouts = find_bouts(time, state, 2.0, np.array([1, 3, np.nan, 4, np.nan, 6]))
    assert (bouts.start - NOON).tolist() == [0, 8, 10]
    assert bouts.duration_s.tolist() == [4, 2, 6]
    budget = time_budget(bouts, 3)
    assert budget.seconds.tolist() == [[6, 6, 0]]
    assert budget.unobserved_s.tolist() == [4]
    np.testing.assert_array_equal(budget.mean_bout_s, [[3, 6, np.nan]])
    np.testing.assert_array_equal(budget.mean_odba, [[2, 5, np.nan]])


@given(steps, st.sampled_from([0.1, 1.0, 30.0]), st.sets(st.integers(0, 60), min_size=2, max_size=6))
def test_budgets_equal_counting_the_steps(states, step_s, cuts):
    cuts = sorted(cuts)
    budget = time_budget(find_bouts(*decisions(states, step_s), step_s), 3, NOON + step_s * np.array(cuts))
    for period, (first, last) in enumerate(itertools.pairwise(cuts)):
        runs = [(state, len(list(run))) for state, run in itertools.groupby(states[first:last])]
        for state in range(3):
            lengths = [length * step_s for own, length in runs if own == state]
            assert budget.seconds[period, state] == pytest.approx(sum(lengths), abs=1e-4)
            assert budget.longest_s[period, state] == pytest.approx(max(lengths, default=0), abs=1e-4)
            assert budget.bouts[period, state] == len(lengths)
        seen = sum(length for state, length in runs if state is not None)
        assert budget.unobserved_s[period] == pytest.approx((last - first - seen) * step_s, abs=1e-4)


@given(steps, st.integers(1, 9))
def test_it_does_not_matter_where_a_stream_is_cut(states, size):
    time, state = decisions(states, 1.0)
    odba, edges = np.arange(len(time)) / 8, NOON + np.array([0.0, 25.0, 70.0])
    cuts = [slice(first, first + size) for first in range(0, len(time) + 1, size)]
    parts = list(whole_bouts((find_bouts(time[c], state[c], 1.0, odba[c]), 1.0, -1) for c in cuts))
    whole = find_bouts(time, state, 1.0, odba)
    np.testing.assert_array_equal(concatenate(parts), whole)
    summed, *rest = (time_budget(part, 3, edges) for part in parts)
    for budget in rest:
        summed = summed.plus(budget)
    np.testing.assert_allclose(summed[1:], time_budget(whole, 3, edges)[1:], atol=1e-9)


def test_periods_follow_the_local_clock():
    oslo = zoneinfo.ZoneInfo("Europe/Oslo")
    start = datetime.datetime(2026, 10, 24, 18, tzinfo=oslo).timestamp()
    assert (np.diff(period_edges(start, start + 2 * DAY_S, DAY_S, oslo)) / HOUR_S).tolist() == [6, 25, 17]
    assert np.diff(period_edges(start, start + DAY_S, HOUR_S, oslo)).tolist() == [HOUR_S] * 24
    india = zoneinfo.ZoneInfo("Asia/Kolkata")
    assert np.diff(period_edges(NOON, NOON + HOUR_S, HOUR_S, india)).tolist() == [1800, 1800]
