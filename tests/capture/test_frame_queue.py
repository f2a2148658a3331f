import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hdrvideo.capture.frame_queue import FrameQueue
from hdrvideo.errors import HdrVideoError
from hdrvideo.frame import Bracket, Frame
from tests.capture.cameras import SRGB

PIXELS = np.zeros((1, 1, 3), np.uint8)
BRACKET = Bracket(SRGB, (0, 3, 6), (0.0004, 0.0032, 0.0256))


def frame(number, bracket=BRACKET):
    return Frame(PIXELS, number / 30, slot=number % 3 if bracket else 0, bracket=bracket)


@given(st.lists(st.integers(1, 12), min_size=3, max_size=20) | st.integers(1, 12).map(lambda lag: [lag] * 9))
def test_a_slow_consumer_gets_fresh_frames_of_every_slot_in_order(lags):
    queue, sent, taken = FrameQueue(), 0, []
    for lag in lags:
        for _ in range(lag):
            queue.put(frame(sent))
            sent += 1
        taken.append(queue.get(0))
        assert sent - round(taken[-1].time_s * 30) <= 3
    assert (np.diff([frame.time_s for frame in taken]) > 0).all()
    assert all(len({frame.slot for frame in taken[at : at + 5]}) == 3 for at in range(len(taken) - 4))
    assert len(taken) + len(list(iter(lambda: queue.get(0), None))) + queue.dropped == sent


def test_only_a_long_break_in_the_bracket_shows_plain_frames():
    queue = FrameQueue()
    queue.put(frame(0))
    queue.put(frame(1, None))
    queue.put(None)
    assert queue.get(0).bracket == BRACKET
    assert queue.get(0) is None
    queue.put(frame(100, None))
    assert queue.get(0).bracket is None


def test_an_error_comes_after_the_frames_before_it():
    queue = FrameQueue()
    queue.put(frame(0))
    queue.close(HdrVideoError("cable"))
    queue.close()
    assert queue.get().slot == 0
    with pytest.raises(HdrVideoError, match="cable"):
        queue.get()
