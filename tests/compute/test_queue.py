import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hdrvideo import compute as hc
from hdrvideo.compute import Array, Kernel, Queue, WriteMask
from hdrvideo.compute.kernel import every_nth
from hdrvideo.compute.queue import Launch

rng = np.random.default_rng(0)
CPU = Kernel("cpu")


def pixels(shape, dtype=np.float32):
    values = rng.uniform(0.05, 1, shape)
    return values.astype(dtype) if dtype == np.float32 else (values * np.iinfo(dtype).max).astype(dtype)


def fraction(array):
    return array / (1 if array.dtype == np.float32 else np.iinfo(array.dtype).max)


def everything(a, b, gain):
    smooth = hc.sqrt(a) * gain - hc.log(b) / 3 + hc.exp(-a) + a**2.4 + b**3 + 2**a + 1 / b + abs(a - b)
    stepped = hc.floor(a * 4) + hc.where(
        (a < b) & ~(a > 0.8) | (b >= 0.9), hc.minimum(a, 0.3), hc.maximum(b, 0.6)
    )
    return (
        hc.mix(smooth, stepped, hc.smoothstep(0.2, 0.7, b)) + hc.clip(a, 0.2, 0.4) + (a == b) + 2 * (a != b)
    )


scaled = Queue(lambda value, gain: value * gain)
moved = Queue(lambda picture, dx, dy: picture.at(hc.position()[0] + dx, hc.position()[1] + dy))
sampled = Queue(lambda places, picture, how: getattr(picture, how)(*hc.channels(places)))


def test_a_formula_gives_what_it_gives_in_numpy(kernel):
    a, b = pixels((9, 45, 3)), pixels((9, 45, 1))
    found = kernel.run(Queue(everything)(Array(a), Array(b), gain=1.5)).numpy()
    assert found == pytest.approx(everything(a.astype(float), b.astype(float), 1.5), rel=1e-5)


@pytest.mark.parametrize(("dtype", "count"), [(np.uint8, 3), (np.uint8, 1), (np.uint16, 2), (np.uint16, 4)])
def test_integers_are_fractions_and_are_rounded_and_clipped(kernel, dtype, count):
    codes, top = pixels((5, 37, count), dtype), np.iinfo(dtype).max
    found = kernel.run(scaled(Array(codes), 1.3), dtype=dtype).numpy().reshape(codes.shape)
    assert np.abs(found - np.minimum(codes * 1.3, top)).max() <= 0.51


def test_log2_and_exp2_keep_to_their_stated_error():
    x = np.geomspace(0.25, 4, 200_000, dtype=np.float32)[None]
    wide = np.geomspace(1e-37, 1e38, 200_000, dtype=np.float32)[None]
    log2, exp2 = Queue(hc.log2), Queue(hc.exp2)
    assert np.abs(CPU.run(log2(Array(x))).numpy() - np.log2(x.astype(float))).max() < 3e-7
    assert CPU.run(log2(Array(wide))).numpy() == pytest.approx(
        np.log2(wide.astype(float)), rel=1e-7, abs=3e-7
    )
    x = np.linspace(-126, 127, 200_000, dtype=np.float32)[None]
    assert np.abs(CPU.run(exp2(Array(x))).numpy() / np.exp2(x.astype(float)) - 1).max() < 4e-7


def test_logarithms_and_powers_stay_finite(kernel):
    x = Array([[0, -1, np.nan, 1, 1e30]])
    assert kernel.run(Queue(hc.log2)(x)).numpy()[0, :4] == pytest.approx([-126, -126, -126, 0])
    assert np.isfinite(kernel.run(Queue(hc.exp2)(x)).numpy()).all()


def test_chained_queues_are_one_program_whatever_their_parameters():
    outer, a = Queue(lambda value, offset: value + offset), Array(pixels((4, 4)))
    for gain in (2, 3.5, np.float32(4)):
        assert CPU.run(outer(scaled(a, gain), gain)).numpy() == pytest.approx((a.numpy() + 1) * gain)
    assert len(outer._programs) == 1


@given(
    st.integers(1, 70), st.integers(1, 4), st.integers(-80, 80), st.integers(-5, 5), st.sampled_from("BHf")
)
def test_reading_elsewhere_repeats_the_edge_at_any_size(width, height, dx, dy, kind):
    source = pixels((height, width, 3), np.dtype(kind).type)
    rows, columns = (
        np.clip(np.arange(height) + dy, 0, height - 1),
        np.clip(np.arange(width) + dx, 0, width - 1),
    )
    assert CPU.run(moved(Array(source), dx, dy)).numpy() == pytest.approx(fraction(source)[rows][:, columns])


@pytest.mark.parametrize("shape", [(1, 1, 3), (2, 3, 3), (11, 40, 3), (11, 40)])
@pytest.mark.parametrize("dtype", [np.uint8, np.float32])
def test_bilinear_sampling(kernel, shape, dtype):
    from scipy.ndimage import map_coordinates

    source = pixels(shape, dtype)
    places = rng.uniform(-2, (shape[1] + 2, shape[0] + 2), (6, 50, 2)).astype(np.float32)
    planes = np.atleast_3d(fraction(source)).transpose(2, 0, 1)
    expected = [map_coordinates(p, (places[..., 1], places[..., 0]), order=1, mode="nearest") for p in planes]
    found = kernel.run(sampled(Array(places), Array(source), "sample")).numpy()
    assert np.atleast_3d(found) == pytest.approx(np.dstack(expected), abs=1e-5)


def test_cubic_sampling_reproduces_a_cubic_up_to_the_edges(kernel):
    def surface(x, y):
        return (x / 20) ** 3 - x * y / 200 + (y / 9) ** 2

    places = rng.uniform(0, (19, 8), (6, 50, 2)).astype(np.float32)
    source = Array(surface(*np.meshgrid(np.arange(20), np.arange(9))))
    found = kernel.run(sampled(Array(places), source, "sample_cubic")).numpy()
    assert found == pytest.approx(surface(places[..., 0], places[..., 1]), abs=1e-5)


def test_wild_coordinates_stay_inside_the_picture(kernel):
    source = pixels((5, 9))
    places = Array(np.array([[[np.nan, np.nan], [np.inf, 1e30], [-np.inf, -1e30]]]))
    found = kernel.run(sampled(places, Array(source), "sample")).numpy()
    assert found[0] == pytest.approx([source[0, 0], source[-1, -1], source[0, 0]])


def test_in_row_is_at_with_the_same_x(kernel):
    source, halved = pixels((4, 41, 2)), Queue(lambda picture: picture.in_row(hc.position()[1] / 2))
    tall = halved(Array(source)).sized((8, 41))
    assert np.array_equal(kernel.run(tall).numpy(), source.repeat(2, axis=0))
    assert np.array_equal(kernel.run(every_nth(tall, 2)).numpy(), source[:, ::2])
    with pytest.raises(ValueError, match="as wide"):
        kernel.run(tall.sized((8, 50)))


def test_an_output_may_also_be_an_input(kernel):
    before = pixels((6, 40))
    array = Array(before.copy())
    for _ in range(2):
        kernel.run(moved(array, -1, -1), array)
    assert np.array_equal(array.numpy()[2:, 2:], before[:-2, :-2])


def test_the_callers_memory_is_never_written(kernel):
    mine = pixels((3, 5))
    kept, array = mine.copy(), Array(mine)
    assert kernel.run(scaled(array, 2), array).numpy() == pytest.approx(2 * kept)
    array.assign(0.0)
    assert np.array_equal(mine, kept)


def test_a_write_mask_keeps_the_first_write(kernel):
    @Queue
    def label(value, threshold, name):
        hc.break_if(value < threshold)
        return name

    values = pixels((7, 40))
    out, mask = Array(np.full((7, 40), -1.0)), WriteMask((7, 40))
    for name, threshold in enumerate((0.8, 0.5, 0.3)):
        kernel.run(label(Array(values), threshold, name), out, mask=mask)
    assert np.array_equal(out.numpy(), np.select([values >= t for t in (0.8, 0.5, 0.3)], [0, 1, 2], -1))
    assert np.array_equal(mask.numpy() > 0, values >= 0.3)
    mask.clear()
    assert (kernel.run(label(Array(values), 0, 7), out, mask=mask).numpy() == 7).all()


@pytest.mark.parametrize("shape", [(1, 1), (67, 131, 3)])
def test_reductions(kernel, shape):
    values = pixels(shape)
    array, flat = Array(values), values.reshape(shape[0] * shape[1], -1).astype(float)
    assert kernel.sum(array) == pytest.approx(flat.sum(axis=0), rel=1e-5)
    assert kernel.minimum(array) == pytest.approx(flat.min(axis=0))
    assert kernel.maximum(scaled(array, -1)) == pytest.approx(-flat.min(axis=0))
    assert kernel.log_average(array, 0.01) == pytest.approx(
        np.exp(np.log(flat + 0.01).mean(axis=0)), rel=1e-5
    )


@pytest.mark.parametrize(("shape", "count"), [((1, 1), 5), ((3, 2), 11), ((30, 50, 3), 7), ((30, 50), 1)])
def test_convolution(kernel, shape, count):
    from scipy.ndimage import convolve1d

    values, taps = pixels(shape), rng.uniform(-1, 1, count)
    expected = convolve1d(convolve1d(values.astype(float), taps, 0, mode="mirror"), taps, 1, mode="mirror")
    assert kernel.convolve(Array(values), taps).numpy() == pytest.approx(expected, abs=1e-5)


def test_the_pyramid_is_burt_and_adelsons(kernel):
    values = pixels((37, 50, 3))
    levels = kernel.pyramid(Array(values), 3)
    assert levels[2].numpy() == pytest.approx(cv2.pyrDown(cv2.pyrDown(values)), abs=1e-5)


def test_an_array_crosses_over_only_when_the_other_side_needs_it(gl_kernel, monkeypatch):
    from hdrvideo.compute.gl.textures import Texture

    crossings = []
    for name in ("upload", "download"):
        real = getattr(Texture, name)
        monkeypatch.setattr(
            Texture, name, lambda *a, name=name, real=real: (crossings.append(name), real(*a))
        )
    source = Array(pixels((4, 4)))
    gl_kernel.run(scaled(source, 5))
    result = gl_kernel.blur(gl_kernel.run(scaled(source, 2)), 0.1)
    assert crossings == ["upload"]
    assert CPU.run(scaled(result, 0.5)).numpy() == pytest.approx(source.numpy())
    result.numpy()
    assert crossings == ["upload", "download"]


def test_textures_are_reused_and_results_outlive_their_kernel(gl_kernel):
    with Kernel("gl") as own:
        for gain in range(50):
            result = own.run(scaled(Array(np.ones((4, 4))), gain))
        assert len(own._engine.textures._owners) + len(own._engine.textures._spares) < 8
    assert (gl_kernel.run(scaled(result, 2)).numpy() == 98).all()
    with pytest.raises(ValueError, match="closed"):
        own.run(result)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda a: CPU.run(Queue(lambda v: 1 if v > 0 else 0)(a)), "use where"),
        (lambda a: CPU.run(scaled(a, np.ones((2, 2)))), "wrap pixels in an Array"),
        (lambda a: CPU.run(scaled(a, Array(np.ones((3, 3))))), "size"),
        (lambda a: CPU.run(scaled(a, Array(np.ones((2, 2, 2))))), "channels"),
        (lambda a: CPU.run(scaled(a, 1), Array.zeros((2, 2))), "channels"),
        (lambda a: CPU.convolve(a, [1, 1]), "odd"),
        (lambda a: Array(np.ones((2, 2), np.int64)), "int64"),
        (lambda a: Kernel("cuda"), "backend must be one of"),
    ],
)
def test_mistakes_are_named(mistake, message):
    with pytest.raises((TypeError, ValueError), match=message):
        mistake(Array(pixels((2, 2, 3))))


def test_a_picture_that_is_given_twice_is_computed_once():
    doubled = Queue(lambda x, gain: hc.sqrt(x * gain))(Array(np.full((2, 3), 2.0)), 2)
    twice = Queue(lambda a, b: a + b)(doubled, doubled)
    steps = Launch().program(twice, "float32", None, None).steps.values()
    assert [step.op for step in steps].count("sqrt") == 1 and (CPU.run(twice).numpy() == 4).all()
