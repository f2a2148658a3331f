import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hdrvideo.capture.mailbox import Mailbox
from hdrvideo.errors import HdrVideoError
from hdrvideo.frame import Bracket, Frame
from tests.capture.cameras import SRGB

PIXELS = np.zeros((1, 1, 3), np.uint8)
BRACKET = Bracket(SRGB, (0, 3, 6), (0.0004, 0.0032, 0.0256))


def shot(number, bracket=BRACKET):
    return Frame(PIXELS, number / 30, slot=number % 3 if bracket else 0, bracket=bracket)


@given(st.lists(st.integers(1, 12), min_size=3, max_size=20) | st.integers(1, 12).map(lambda lag: [lag] * 9))
def test_a_slow_consumer_gets_fresh_frames_of_every_slot_in_order(lags):
    mailbox, sent, taken = Mailbox(), 0, []
    for lag in lags:
        for _ in range(lag):
            mailbox.put(shot(sent))
            sent += 1
        taken.append(mailbox.get(0))
        assert sent - round(taken[-1].time_s * 30) <= 3
    assert (np.diff([shot.time_s for shot in taken]) > 0).all()
    assert all(len({shot.slot for shot in taken[at : at + 5]}) == 3 for at in range(len(taken) - 4))
    assert len(taken) + len(list(iter(lambda: mailbox.get(0), None))) + mailbox.dropped == sent


def test_only_a_long_break_in_the_bracket_shows_plain_frames():
    mailbox = Mailbox()
    mailbox.put(shot(0))
    mailbox.put(shot(1, None))
    mailbox.put(None)
    assert mailbox.get(0).bracket == BRACKET
    assert mailbox.get(0) is None
    mailbox.put(shot(100, None))
    assert mailbox.get(0).bracket is None


def test_an_error_comes_after_the_frames_before_it():
    mailbox = Mailbox()
    mailbox.put(shot(0))
    mailbox.close(HdrVideoError("cable"))
    mailbox.close()
    assert mailbox.get().slot == 0
    with pytest.raises(HdrVideoError, match="cable"):
        mailbox.get()
