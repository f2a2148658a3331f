"""Filters and branches, whose fast paths on the CPU must give what the plain statements do."""

import numpy as np
import pytest

from hdrvideo.compute import Array, Queue, channels, floor, position, sqrt
from hdrvideo.compute.maths import branch, shortcut
from hdrvideo.compute.pixel import RUN, blurred, cubic, filtered, nearest, of_run

ACROSS, DOWN = [(1, 1, 1), (0.5, 0, -2), (0, 3, 1)], (1, 0.25, 2)


@Queue
def displaced(picture, shift):
    (x, y), (u, v) = position(), channels(shift)
    return filtered(picture, x + u, y + v, ACROSS, DOWN, 0.5)


@pytest.mark.parametrize(("dtype", "count"), [(np.uint8, 3), (np.uint16, 4), (np.float32, 1)])
@pytest.mark.parametrize("size", [(1, 1), (5, 7), (90, RUN + 1), (90, RUN + 2), (200, 171)])
def test_a_filter_reads_the_same_pixels_however_the_runs_move(kernel, dtype, count, size):
    rng = np.random.default_rng(0)
    pixels = (rng.random((*size, count)) * (1 if dtype == np.float32 else np.iinfo(dtype).max)).astype(dtype)
    values = pixels / (1 if dtype == np.float32 else np.iinfo(dtype).max)
    by_row = rng.integers((-RUN - 5, -3), (RUN + 5, 4), (size[0], 1, 2))  # some run far over an edge
    shift = by_row + (rng.random((size[0], size[1] // RUN + 1, 2)) < 0.1).repeat(RUN, axis=1)[:, : size[1]]
    shift = np.where(rng.random((*size, 1)) < 0.005, rng.integers(-200, 200, (*size, 2)), shift)
    y, x = np.mgrid[: size[0], : size[1]]
    expected = sum(
        0.5 * DOWN[j] * ACROSS[j][i]
        * values[(y + shift[..., 1] + j).clip(0, size[0] - 1), (x + shift[..., 0] + i).clip(0, size[1] - 1)]
        for j in range(3)
        for i in range(3)
    )  # fmt: skip
    found = kernel.run(displaced(Array(pixels), Array(shift.astype(np.float32)))).numpy()
    np.testing.assert_allclose(found.reshape(expected.shape), expected, atol=2e-5)


@Queue
def blurred_at(picture, shift):
    (x, y), (u, v) = position(), channels(shift)
    return blurred(picture, x + u, y + v)


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16, np.float32])
@pytest.mark.parametrize("count", [1, 2, 3, 4])
def test_a_blur_is_the_binomial_mean(kernel, dtype, count):
    rng, top = np.random.default_rng(0), 1 if dtype == np.float32 else np.iinfo(dtype).max
    pixels = (rng.random((7, 75, count)) * 1.2 * top).clip(0, top).astype(dtype)
    shift = rng.integers(-2, 3, (7, 3, 2)).repeat(25, axis=1)
    (y, x), weights = np.mgrid[:7, :75] + shift.transpose(2, 0, 1)[::-1] - 1, (0.25, 0.5, 0.25)
    expected = sum(
        weights[j] * weights[i] / top * pixels[(y + j).clip(0, 6), (x + i).clip(0, 74)]
        for j in range(3)
        for i in range(3)
    )
    found = kernel.run(blurred_at(Array(pixels), Array(shift.astype(np.float32)))).numpy()
    np.testing.assert_allclose(found.reshape(expected.shape), expected, atol=2.1 / 65535)


@pytest.mark.parametrize("width", [5, RUN, 3 * RUN, 3 * RUN + 5])
def test_a_run_shares_its_middle_pixel(kernel, width):
    x = np.arange(width)
    starts = np.where(x < width - RUN, x // RUN * RUN, max(width - RUN, 0))
    found = kernel.run(Queue(of_run)(Array(np.tile(np.float32(x), (3, 1))))).numpy()
    assert (found == np.minimum(starts + RUN // 2, width - 1)).all()


@Queue
def branched(picture, first, second):
    """Two branches, one inside the other, that share work with each other and with what always runs."""
    (x, y), is_first, is_second = position(), first > 0, second > 0
    shared = sqrt(picture) * 3
    inner = branch(is_first, shared * filtered(picture, x - 1, y, [(1, 1), (0, 0.5)], (1, 2)), picture)
    outer = branch(is_second, sqrt(inner) + picture.at(floor(x / 2), y) * shared, -inner)
    return outer + branch(first > 0.5, sqrt(shared), 1)


@pytest.mark.parametrize("seed", range(3))
def test_a_branch_is_a_choice_between_two_values(kernel, seed):
    rng = np.random.default_rng(seed)
    picture = rng.random((6, 150))
    first, second = (rng.random((2, 6, 5)) - 0.4).repeat(30, axis=2) * (rng.random((2, 6, 150)) < 0.7)
    padded, shared = np.pad(picture, ((0, 1), (1, 0)), mode="edge"), np.sqrt(picture) * 3
    inner = np.where(first > 0, shared * (padded[:-1, :-1] + picture + padded[1:, 1:]), picture)
    outer = np.where(second > 0, np.sqrt(inner) + picture[:, np.arange(150) // 2] * shared, -inner)
    found = kernel.run(branched(*map(Array, (picture, first, second)))).numpy()
    np.testing.assert_allclose(found, outer + np.where(first > 0.5, np.sqrt(shared), 1), atol=1e-4)


@Queue
def read_in_every_way(picture, shift, way):
    (x, y), (u, v, across, down) = position(), channels(shift)
    if way == "cubic":
        return cubic(picture, x + u - 1, y + v - 1, across, down)
    return {"blur": blurred, "nearest": nearest, "at": type(picture).at}[way](picture, x + u, y + v)


@pytest.mark.parametrize("way", ["cubic", "blur", "nearest", "at"])
@pytest.mark.parametrize("dtype", [np.uint16, np.float32])
def test_a_kernels_own_buffer_reads_like_any_array(processor, way, dtype):
    for size in [(1, 1), (5, 7), (9, 171)]:
        rng = np.random.default_rng(0)
        pixels = Array(0.3 + 0.4 * rng.random((*size, 4)))
        whole = rng.integers(-3, 4, (size[0], size[1] // 32 + 1, 2)).repeat(32, axis=1)[:, : size[1]]
        whole = np.where(rng.random((*size, 1)) < 0.01, rng.integers(-200, 200, (*size, 2)), whole)
        shift = Array(np.dstack([whole, rng.uniform(-0.25, 1.25, (*size, 2))]))
        buffer = processor.run(pixels, processor._buffer(size, 4, dtype))
        found, expected = (processor.run(read_in_every_way(x, shift, way)).numpy() for x in (buffer, pixels))
        np.testing.assert_allclose(found, expected, atol=6 / 32767)


@Queue
def read_along_a_shared_flow(picture, shift, way):
    return read_in_every_way(picture, of_run(shift), way)


@pytest.mark.parametrize(("way", "count"), [("cubic", 4), ("blur", 4), ("blur", 3)])
def test_a_run_that_moves_as_one_reads_what_its_pixels_would_read_alone(processor, way, count):
    for size in [(1, 1), (5, 7), (40, RUN + 3), (40, 171)]:
        rng = np.random.default_rng(0)
        pixels = Array(rng.integers(60, 200, (*size, count), np.uint8))
        source = processor.run(pixels, processor._buffer(size, 4, np.uint16)) if count == 4 else pixels
        whole = np.where(rng.random((*size, 1)) < 0.1, 40, 3) * rng.uniform(-1, 1, (*size, 2))
        shift = Array(np.dstack([np.rint(whole), rng.uniform(-0.25, 1.25, (*size, 2))]))
        found = processor.run(read_along_a_shared_flow(source, shift, way))
        expected = processor.run(read_in_every_way(source, processor.run(Queue(of_run)(shift)), way))
        np.testing.assert_array_equal(found.numpy(), expected.numpy())


@pytest.mark.parametrize("level", [0, 0.003, 0.5, 1])
def test_a_cubic_in_integers_leaves_a_flat_picture_exactly_as_it_is(processor, level):
    """Any error would add up, since a history is warped again in every frame."""
    size, rng = (6, 64), np.random.default_rng(0)
    buffer = processor.run(
        Array(np.full((*size, 4), level, np.float32)), processor._buffer(size, 4, np.uint16)
    )
    shift = Array(np.dstack([np.zeros((*size, 2)), rng.uniform(-0.5, 1.5, (*size, 2))]))
    found = processor.run(read_in_every_way(buffer, shift, "cubic")).numpy()
    np.testing.assert_array_equal(found, processor.run(buffer).numpy())


def test_a_cubic_in_integers_does_not_wrap_around_at_the_hardest_edges(processor):
    size, rng = (8, 64), np.random.default_rng(0)
    pixels = Array(np.float32(rng.integers(2, size=(*size, 4))))
    shift = Array(np.dstack([np.zeros((*size, 2)), rng.random((*size, 2))]))
    buffer = processor.run(pixels, processor._buffer(size, 4, np.uint16))
    found, expected = (processor.run(read_in_every_way(x, shift, "cubic")).numpy() for x in (buffer, pixels))
    assert np.abs(found - expected.clip(max=1)).max() < 0.2  # a row that overshoots white is held at white


@Queue
def with_shortcuts(picture, first, second):
    inner = shortcut(first, picture + sqrt(picture) * first, picture)
    return branch(second, sqrt(inner) + shortcut(first, 2 * (1 + first), 2), 0)


@pytest.mark.parametrize("seed", range(3))
def test_a_shortcut_is_the_general_case(processor, seed):
    rng = np.random.default_rng(seed)
    picture = rng.random((6, 300))
    first, second = (rng.random((2, 6, 5)) - 0.4).clip(0).repeat(60, axis=2) * (rng.random((2, 6, 300)) < 0.7)
    expected = np.where(second, np.sqrt(picture + np.sqrt(picture) * first) + 2 * (1 + first), 0)
    found = processor.run(with_shortcuts(*map(Array, (picture, first, second)))).numpy()
    np.testing.assert_allclose(found, expected, atol=1e-5)
