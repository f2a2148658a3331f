import numpy as np
import pytest

from hdrvideo.colour import primaries, signals, transfer
from hdrvideo.compute import Array, Queue
from tests.scenes import LUMA, linear, srgb

RAMP = np.linspace(0, 1, 1001)


def test_published_values():
    assert transfer.pq_from_nits(np.array([100, 203, 1000, 10000])) == pytest.approx(
        [0.5081, 0.5807, 0.7518, 1], abs=1e-4
    )
    assert signals.hdr_signal(np.ones(3), "hlg", 1000, 1) == pytest.approx(0.75, abs=1e-3)
    assert transfer.srgb_from_linear(RAMP) == pytest.approx(srgb(RAMP))
    assert transfer.linear_from_srgb(RAMP) == pytest.approx(linear(RAMP))
    assert transfer.linear_from_rec709(np.array([0.045, 0.409, 1])) == pytest.approx(
        [0.01, 0.18, 1], abs=5e-4
    )
    assert primaries.luminance(np.eye(3), primaries.REC709).ravel() == pytest.approx(LUMA, abs=1e-4)
    bt2087 = [[0.6274, 0.3293, 0.0433], [0.0691, 0.9195, 0.0114], [0.0164, 0.0880, 0.8956]]
    assert primaries.conversion(primaries.REC709, primaries.REC2020) == pytest.approx(
        np.array(bt2087), abs=1e-4
    )


def test_white_stays_white_between_white_points():
    warm = primaries.REC709._replace(white=(0.3457, 0.3585))
    assert primaries.convert(np.ones(3), warm, primaries.REC2020) == pytest.approx(1)


@pytest.mark.parametrize("encoding", signals.HDR_TRANSFERS)
def test_hdr_signals_come_back_on_both_back_ends(kernel, encoding):
    rng = np.random.default_rng(0)
    light = rng.uniform(0.3, 1, (8, 40, 3)) * 2 ** rng.uniform(-10, 2, (8, 40, 1))
    signal = kernel.run(Queue(signals.hdr_signal)(Array(light), encoding, 1000, 1))
    assert signal.numpy() == pytest.approx(
        signals.hdr_signal(light, encoding, 1000, 1), abs=1e-4
    )  # 0.1 of a code
    wide = signals.HDR_FORMATS[encoding].colour
    back = Queue(
        lambda rgb: primaries.convert(signals.light_from_signal(rgb, wide), wide.primaries, primaries.REC709)
    )
    assert kernel.run(back(signal)).numpy() == pytest.approx(light, rel=3e-3)


def test_the_roll_off_leaves_mid_tones_and_hue_alone_and_never_passes_the_peak():
    light = np.geomspace(1e-3, 1e6, 400)[:, None] * [1, 0.5, 0.2]
    nits = transfer.nits_from_pq(signals.hdr_signal(light, "pq", 1000, 0.5))
    plain = 203 * primaries.convert(light, primaries.REC709, primaries.REC2020)
    below = plain.max(axis=1) < 500
    assert nits[below] == pytest.approx(plain[below])
    assert nits / nits[:, :1] == pytest.approx(plain / plain[:, :1])
    assert (np.diff(nits[:, 0]) > 0).all() and 999 < nits.max() <= 1000
