"""Stepping down and up, on a clock that the test keeps."""

import logging
from dataclasses import replace
from itertools import groupby

from hdrvideo.jobs.live.governor import Governor
from hdrvideo.stages.composite import Compositing

BEST, COARSE, REJECT = ("flow", "preview"), ("flow", "draft"), ("reject", "draft")
COSTS = {BEST: 1.0, COARSE: 0.6, REJECT: 0.3}


def levels(slowness, seconds, settings=None):
    """The level of each frame at 30 a second. `slowness` is the load of the best level at a time."""
    governor, settings, used, now_s = Governor(), settings or Compositing(motion="flow"), [], 0.0
    while now_s < seconds:
        used.append((settings.motion, settings.quality))
        load = COSTS.get(used[-1], 1) * slowness(now_s)
        now_s += max(load, 1) / 30
        settings = governor.observe(settings, load, now_s)
    return used


def changes(used):
    return [level for level, _ in groupby(used)]


def test_a_machine_that_keeps_up_is_left_alone_even_if_it_stalls(caplog):
    assert changes(levels(lambda now_s: 50 if 5 < now_s < 5.1 else 0.9, 20)) == [BEST]
    assert not caplog.text


def test_it_steps_down_within_seconds_says_so_and_comes_back(caplog):
    caplog.set_level(logging.INFO, "hdrvideo")
    assert levels(lambda _: 3, 2.5)[-1] == REJECT
    assert "coarser motion alignment" in caplog.text
    assert changes(levels(lambda now_s: 3 if now_s < 10 else 0.5, 22)) == [BEST, COARSE, REJECT, COARSE, BEST]
    assert "time to spare" in caplog.text


def test_a_machine_between_two_levels_tries_the_better_ever_more_rarely(caplog):
    used = levels(lambda _: 1.1, 600)
    assert set(used) == {BEST, COARSE}
    assert used.count(BEST) < 0.02 * len(used)
    assert len([record for record in caplog.records if record.levelno >= logging.WARNING]) == 1


def test_a_motion_mode_that_the_user_chose_is_kept():
    chosen = replace(Compositing(), motion="off")
    assert changes(levels(lambda _: 3, 10, chosen)) == [("off", "preview")]
