"""The CPU engine's own layout: phases, strips, the overlapping last block, and reading past the end."""

import ctypes
import mmap
import sys

import numpy as np
import pytest

from hdrvideo import compute as hc
from hdrvideo.compute import Array, Kernel, Queue
from hdrvideo.compute.maths import branch, rough_fourth_root, rough_log2, rough_reciprocal
from hdrvideo.compute.pixel import fixed, floating

CPU = Kernel("cpu")
WIDTHS = (1, 15, 16, 17, 127, 128, 129, 300)


def random_formula(seed, look_up):
    """Values stay from 0 to 1, and each may be used again in any later phase."""
    rng = np.random.default_rng(seed)
    steps = [
        lambda a, b: a * b,
        lambda a, b: hc.mix(a, b, 0.3),
        lambda a, b: hc.maximum(a, 1 - b),
        lambda a, b: a / (1 + b),
        lambda a, b: hc.sqrt(0.1 + 0.9 * a),
        lambda a, b: hc.log2(1 + a),
        lambda a, b: look_up(a),
    ]
    plan = [(steps[rng.integers(len(steps))], *rng.integers(5 + i, size=2)) for i in range(24)]

    def formula(rgb, number, x):
        values = [*hc.channels(rgb), number, x / 300]
        for step, first, second in plan:
            values.append(step(values[first], values[second]))
        return hc.join(*(sum(values[i::3]) for i in range(3)))

    return formula


@pytest.mark.parametrize("seed", range(6))
def test_any_formula_survives_being_cut_into_phases(processor, seed):
    rng, held = np.random.default_rng(seed), []
    table = np.linspace(0, 1, 33) ** 2
    in_numpy = random_formula(seed, lambda a: np.interp(a * 32, np.arange(33), table))
    recorded = random_formula(seed, lambda a: held[0].sample(a * 32, 0))

    @Queue
    def queue(rgb, number, table):
        held[:] = [table]
        return recorded(rgb, number, hc.position()[0])

    for width in WIDTHS:
        codes = rng.integers(256, size=(3, width, 3), dtype=np.uint8)
        expected = in_numpy(codes / 255, 0.4, np.arange(width)[:, None])
        assert processor.run(queue(Array(codes), 0.4, Array(table[None]))).numpy() == pytest.approx(
            expected, abs=1e-4
        )


@pytest.mark.parametrize("width", WIDTHS)
def test_a_pixel_that_two_blocks_cover_is_changed_once(width):
    array = Array.zeros((2, width), 3, np.uint8)
    for _ in range(3):
        CPU.run(_one_more(array), array)
    CPU.run(_one_more(Array(array.numpy())), array)
    assert (array.numpy() == 4).all()


def test_a_picture_that_ends_at_unreadable_memory_is_read_safely():
    if sys.platform == "win32":
        pytest.skip("needs mprotect")
    memory = np.frombuffer(mmap.mmap(-1, 2 * mmap.PAGESIZE), np.uint8)
    pixels = memory[mmap.PAGESIZE - 96 : mmap.PAGESIZE].reshape(2, 16, 3)
    pixels[:] = 7
    guard = ctypes.c_void_p(memory.ctypes.data + mmap.PAGESIZE)
    assert ctypes.CDLL(None).mprotect(guard, mmap.PAGESIZE, 0) == 0
    assert (CPU.run(_one_more(Array(pixels)), dtype=np.uint8).numpy() == 8).all()
    assert (CPU.run(_last(Array(pixels)), dtype=np.uint8).numpy() == 7).all()


def test_the_rough_functions_keep_to_their_stated_error(kernel):
    x = np.geomspace(1e-8, 1e8, 40_000, dtype=np.float32).reshape(200, 200)
    assert kernel.run(Queue(rough_reciprocal)(Array(x))).numpy() == pytest.approx(1 / x, rel=5e-4)
    assert kernel.run(Queue(rough_fourth_root)(Array(x))).numpy() == pytest.approx(x**0.25, rel=1e-3)
    assert kernel.run(Queue(rough_log2)(Array(x))).numpy() == pytest.approx(np.log2(x), abs=0.003)


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
@pytest.mark.parametrize("count", [1, 2, 3, 4])
def test_integers_are_scaled_clipped_and_rounded_as_the_formula_says(processor, dtype, count):
    """The engine moves scales and drops bounds that it finds needless."""

    def formula(a, b, gain):
        chosen = hc.where(a < 0.5, hc.maximum(a, b) - hc.minimum(a, b) * 0.25, a + b)
        held = hc.minimum(hc.maximum(hc.clip(a * a * gain - b, 0.1, 0.9), 0.05), 0.8)
        return hc.maximum(chosen * gain, -1) + held * (a * -2 + b * -2 + 1)

    top, rng = np.iinfo(dtype).max, np.random.default_rng(0)
    a, b = rng.integers(top + 1, size=(2, 5, 37, count), dtype=dtype)
    found = processor.run(Queue(formula)(Array(a), Array(b), 1.3), dtype=dtype).numpy().reshape(a.shape)
    assert np.abs(found - formula(a / top, b / top, 1.3).clip(0, 1) * top).max() < 0.53


def fixed_point_formula(seed, narrowed, widened):
    """Values stay from -1 to 1. Choices are between values that meet, so rounding cannot make them jump."""
    rng = np.random.default_rng(seed)
    steps = [
        lambda a, b, k: a * b,
        lambda a, b, k: hc.mix(a * 0.5, b * 0.5, k),
        lambda a, b, k: abs(a * 0.5 - b * k),
        lambda a, b, k: hc.where((a < b) & (b < 2), a, b),
        lambda a, b, k: hc.where(widened(a) >= widened(b), a, b),
        lambda a, b, k: branch(a > b, (a * 0.5 - b * 0.5) * b, 0),
        lambda a, b, k: hc.clip(a * 2.5, -0.5, 1) * 0.4,
        lambda a, b, k: narrowed(hc.sqrt(1 + abs(widened(a)) * 3) / 2) * (1 - abs(b)),
    ]
    plan = [(steps[rng.integers(len(steps))], *rng.integers(6 + i, size=2)) for i in range(20)]

    def formula(first, second, number):
        values = [*hc.channels(narrowed(first)), *hc.channels(narrowed(second) - 0.5)]
        for step, a, b in plan:
            values.append(step(values[a], values[b], number))
        return hc.join(*values[-4:])

    return formula


@pytest.mark.parametrize("seed", range(6))
def test_a_formula_in_fixed_point_gives_the_same_to_within_its_rounding(processor, seed):
    rng, size = np.random.default_rng(seed), (3, 150)
    light, codes = rng.random((*size, 3)), rng.integers(256, size=(*size, 3), dtype=np.uint8)
    buffer = processor.run(Array(light), processor._buffer(size, 3, np.uint16))

    @Queue
    def queue(first, second, number):
        return fixed_point_formula(seed, lambda x: fixed(x, first), floating)(first, second, number)

    expected = fixed_point_formula(seed, lambda x: x, lambda x: x)(light, codes / 255, 0.3)
    assert processor.run(queue(buffer, Array(codes), 0.3)).numpy() == pytest.approx(expected, abs=3e-4)


_one_more = Queue(lambda value: value + 1 / 255)
_last = Queue(lambda picture: picture.at(99, 99))


def test_squares_of_numbers_in_fixed_point_add_up_without_rounding(processor):
    steps = np.random.default_rng(0).integers(0, 2**15, (5, 70, 3)) >> np.arange(70)[:, None] % 15
    buffer = processor.run(Array(steps / 2**15), processor._buffer((5, 70), 3, np.uint16))

    @Queue
    def queue(picture):
        a, b, c = hc.channels(fixed(picture, picture))
        return (
            (floating(a - b) ** 2 + floating(c) ** 2) * floating(a) ** 2 * rough_reciprocal(1 + floating(b))
        )

    a, b, c = np.moveaxis(steps / 2**15, 2, 0)
    expected = ((a - b) ** 2 + c**2) * a**2 / (1 + b)
    np.testing.assert_allclose(processor.run(queue(buffer)).numpy(), expected, rtol=1e-3)


def test_a_table_of_16_bits_is_read_in_fixed_point(processor):
    rng, like = np.random.default_rng(0), processor._buffer((9, 70), 1, np.uint16)
    table, codes = rng.integers(0, 2**16, (256, 272), np.uint16), rng.integers(0, 256, (9, 70, 3), np.uint8)
    codes[0, :2] = [[0], [255]]

    @Queue
    def queue(codes, table, like):
        return fixed(table.by_codes(*hc.channels(codes)[:2]), like)

    found = processor.run(queue(Array(codes), Array(table), like)).numpy()
    np.testing.assert_allclose(found, table[codes[..., 1], codes[..., 0]] / 65535, atol=1 / 2**15)
