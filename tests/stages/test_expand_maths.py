"""Each step of the expansion against a plain float64 statement of it."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from hdrvideo.calibration.profile import Profile
from hdrvideo.capture.simulated.scene import Scene
from hdrvideo.colour.primaries import REC709, REC2020, luminance
from hdrvideo.colour.transfer import linear_from_srgb, srgb_from_linear
from hdrvideo.compute import Array
from hdrvideo.errors import SettingError
from hdrvideo.frame import Frame
from hdrvideo.stages.expand.bilateral import filtered_grid
from hdrvideo.stages.expand.cells import cell_means
from hdrvideo.stages.expand.density import RADIUS, REACH, splat
from hdrvideo.stages.expand.expanded import inverse_reinhard_gain
from hdrvideo.stages.expand.lights import sample_lights
from hdrvideo.stages.expand.linearise import Linearisation
from hdrvideo.stages.expand.median_cut import median_cut
from hdrvideo.stages.stage import with_later
from tests.stages.test_expand import expander, kernel, wall, with_lamp

__all__ = ["kernel"]

PROFILES = {"gaussian": lambda d: np.exp(-((3 * d) ** 2) / 2) - np.exp(-4.5), "cone": lambda d: 1 - d}
QUINTIC = (0.0, 0.05, 0.4, 0.9, -0.55, 0.2)
CAMERA = Profile(np.linspace(0, 1, 300) ** np.array([[1.8], [2.0], [2.4]]), black=16 / 255, clip=235 / 255)


def gathered(window, shape):
    """The paper's equation 2: every cell collects the lights within its radius, in every frame."""
    profile, radii = PROFILES[shape], (np.arange(10000) + 0.5) / 10000
    area = np.mean(2 * np.pi * radii * profile(radii)) * RADIUS**2
    weights = np.array([profile(abs(offset) / (REACH + 1)) for offset, _ in window])
    density = np.zeros((*window[0][1].levels.shape, 3))
    columns = np.arange(density.shape[1])[:, None]
    for (_, lights), weight in zip(window, weights / weights.sum(), strict=True):
        x, y = lights.positions.T
        for row in range(len(density)):
            near = np.abs(y - row) < RADIUS
            distance = np.minimum(np.hypot(columns - x[near], row - y[near]) / RADIUS, 1)
            density[row] += weight / area * (profile(distance) * lights.kept[near]) @ lights.powers[near]
    return density


def pu21_psnr(found, reference):
    """Mantiuk and Azimi 2021, "banding_glare", of luminance. The peak is 256, which stands for 100 nits."""
    p = (0.353487901, 0.3734658629, 8.277049286e-05, 0.9062562627, 0.09150303166, 0.9099517204, 596.3148142)
    powers = np.clip(203 * luminance(np.float64([found, reference]), REC709), 0.005, 10000) ** p[3]
    a, b = p[6] * (((p[0] + p[1] * powers) / (1 + p[2] * powers)) ** p[4] - p[5])
    return 10 * np.log10(256**2 / np.mean((a - b) ** 2))


@pytest.fixture(scope="module")
def pan():
    light = Scene(700, 360).radiance(0)
    codes = np.uint8(255 * srgb_from_linear(np.minimum(light / np.percentile(light, 96), 1)) + 0.5)
    return [codes[:, left : left + 640] for left in range(0, 55, 5)]


@pytest.mark.parametrize("shape", PROFILES)
def test_the_splat_matches_the_gather(kernel, pan, shape):
    stage = expander(kernel, kernel=shape, boost=1)
    frames = [Frame(pixels) for pixels in pan]
    for index in range(REACH + 1):
        result = stage.advance(frames[index], frames[index + 1 :][:REACH]).expanded
    window = list(enumerate((sample_lights(pixels, Linearisation()) for pixels in pan), -REACH))
    reference = replace(
        result, grid=filtered_grid(kernel, Array(gathered(window, shape)), result.lights, 640)
    )
    found, expected, plain = (
        kernel.run(picture).numpy() for picture in (result.radiance, reference.radiance, result.original)
    )
    print(f"PU21-PSNR, {shape} on {kernel.backend}: {pu21_psnr(found, expected):.0f} dB")
    assert len(window) == 2 * REACH + 1
    assert pu21_psnr(found, expected) > 80 > 40 > pu21_psnr(plain, expected)


@pytest.mark.parametrize("shape", PROFILES)
def test_splatted_density_is_right_up_to_the_borders(kernel, shape):
    rng = np.random.default_rng(0)
    positions = np.vstack([rng.uniform(0, (99, 69), (60, 2)), [(0, 0), (99, 69), (1e-9, 32)]])
    powers = rng.uniform(0, 9, (len(positions), 3))
    lights = replace(
        sample_lights(np.zeros((70, 100, 3), np.uint8), Linearisation()),
        positions=positions,
        powers=powers,
        kept=np.ones(len(powers)),
    )
    points = np.float32(np.column_stack([positions, np.full(len(powers), -2), powers]))
    expected = gathered([(0, lights)], shape) * PROFILES[shape](2 / (REACH + 1))
    found = splat(kernel, points, shape, (70, 100)).numpy()
    assert found == pytest.approx(expected, abs=0.01 * expected.max())  # the texture rounds the cone's tip


@given(st.floats(0, 1), st.floats(1, 50))
def test_the_curve_undoes_reinhards(level, white):
    world = level * inverse_reinhard_gain(level, white)
    assert world * (1 + world / white**2) / (1 + world) == pytest.approx(level)


@given(arrays(np.uint8, st.tuples(st.integers(1, 30), st.integers(1, 30), st.just(3))))
def test_median_cut_keeps_the_power_and_its_centre(power):
    positions, powers = median_cut(power, 4)
    total = power.sum(axis=-1, dtype=float)
    moments = [(total * axis).sum() for axis in np.indices(total.shape)[::-1]]
    assert powers.sum(axis=0).tolist() == power.sum(axis=(0, 1)).tolist()
    assert powers.sum(axis=1) @ positions == pytest.approx(moments)
    assert (powers <= 16 * 255).all()


def test_median_cut_halves_the_power_not_the_area():
    power = np.zeros((1, 6, 3), np.uint8)
    power[0, :, 0] = (30, 10, 10, 10, 10, 10)
    positions, powers = median_cut(power, 4)
    assert sorted(positions[:, 0]) == [0.25, 3.5]
    assert powers[:, 0].tolist() == [40, 40]


@given(arrays(np.uint16, st.tuples(st.integers(1, 12), st.integers(1, 12), st.just(3))), st.integers(1, 5))
def test_cell_means(pixels, cell):
    means = cell_means(pixels, cell)
    for y, x in np.ndindex(means.shape[:2]):
        block = pixels[y * cell : (y + 1) * cell, x * cell : (x + 1) * cell]
        assert means[y, x] == pytest.approx(block.mean(axis=(0, 1)), abs=0.501)


def test_the_window_reaches_five_frames_either_side():
    plain, lit = wall(40, 90), with_lamp(wall(40, 90), 80, 45)
    frames = [plain] * 7 + [lit] + [plain] * 7
    stage, reached = expander(), []
    for frame, later in with_later(map(Frame, frames), lambda: stage.look_ahead):
        reached.append(stage.advance(frame, later).expanded.grid.numpy()[..., :3].any())
    assert reached == [abs(index - 7) <= REACH for index in range(len(frames))]


@pytest.mark.parametrize(
    ("linearisation", "formula"),
    [
        (Linearisation("bt709"), linear_from_srgb),
        (Linearisation("linear", REC2020), lambda codes: codes),
        (Linearisation(2.4), lambda codes: codes**2.4),
        (Linearisation(QUINTIC), np.polynomial.Polynomial(QUINTIC)),
        (Linearisation(CAMERA), CAMERA.light),
    ],
)
@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_linearisation(kernel, linearisation, formula, dtype):
    top = np.iinfo(dtype).max
    codes = np.random.default_rng(0).integers(0, top + 1, (8, 40, 3), dtype)
    codes[0, :2] = [[0], [top]]
    found = kernel.run(linearisation.light(Array(codes))).numpy()
    assert found == pytest.approx(formula(codes / top), abs=2e-5)


@pytest.mark.parametrize(
    ("curve", "setting"),
    [
        ("pq", "transfer"),
        (0, "gamma"),
        ((1.0,), "polynomial"),
        ((0.1,) * 7, "polynomial"),
        ((0, np.nan), "polynomial"),
        ((1, -1), "polynomial"),
        ((0, 3, -2.5), "polynomial"),
    ],
)
def test_bad_curves_are_refused(curve, setting):
    with pytest.raises(SettingError, match=setting):
        Linearisation(curve)
