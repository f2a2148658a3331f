"""Block matching between two guides, coarse to fine.

At each level, each cell of a grid takes the best of a few candidate vectors, as in de Haan's recursive
search, and then a Lucas-Kanade step. That step's structure tensor says how well each direction is known:
an edge says nothing about motion along it, and a blank area nothing at all. So cells that move alike pool
their evidence, and a cell that has none keeps the vector from the level above.

Guides are in units of their noise. A field is planes x rows x columns of cells; vectors are in guide pixels.
"""

import numpy as np
from numpy import float32, uint64

from hdrvideo.compute.cpu.patches import PATCH_SIDE, patch_and_below, patch_at, total
from hdrvideo.compute.jit import kernel
from hdrvideo.stages.motion.planes import resampled

CELL = PATCH_SIDE // 2  # guide pixels to a cell of the finished field

_PIXELS = float32(PATCH_SIDE**2)
_OFFSET_SHARE = float32(0.9 / _PIXELS)  # a patch may be brighter as a whole, at a tenth of the cost
_NOISE_ERROR = float32(24)  # the squared error that noise and interpolation leave in a patch that matches
_SMOOTHNESS = float32(0.25)  # the share of the error added for each neighbour that is a pixel or more away
_ALIKE = float32(0.4)  # pixels: the Lucas-Kanade step covers this, so nearer candidates are not tried
_LONGEST_STEP = float32(1.5)  # pixels: gradients say nothing about anything further off
_POOL_RADIUS = 3  # cells
_POOL_SPREAD = float32(0.5)  # pixels: cells whose vectors differ by more belong to different things
DAMPING = float32(20)  # about the evidence that noise alone gives a pool
_MINOR_DIRECTION = float32(0.01)  # a direction with this share of the evidence is half believed
_UNEXPLAINED = float32(0.15)  # the share of a patch's variance that a close match may leave
_TOP_ROUNDS = 3  # the coarsest level starts from nothing


def grid_of(guide: np.ndarray) -> tuple[int, int]:
    return -(-guide.shape[0] // CELL), -(-guide.shape[1] // CELL)


@kernel
def match(
    here: np.ndarray, there: np.ndarray, shapes: np.ndarray, expected: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Where each cell of one pyramid is in another, and how much evidence each 2 x 2 cells had.

    What is searched for and smoothed is the difference from the `expected` flow. So where the guides are
    blank, the result is that flow, moved by the camera shake that the rest of the picture shows.
    """
    flow = base = system = np.zeros((2, 1, 1), float32)
    for level in range(len(shapes) - 1, -1, -1):
        ours, theirs = level_of(here, shapes, level), level_of(there, shapes, level)
        rounds = _TOP_ROUNDS if level == len(shapes) - 1 else 1
        flow, base, system = _refined(ours, theirs, expected, level, flow, rounds)
    # In cells of half the size: interpolated, except where different motions meet.
    result = added(resampled(flow, expected.shape[1], expected.shape[2], 0.5, 0.5, 1.0), expected)
    _sharpen_boundaries(ours, theirs, added(base, flow), result)
    return result, added(system[:1], system[2:3])


@kernel
def level_of(pyramid: np.ndarray, shapes: np.ndarray, level: int) -> np.ndarray:
    start, height, width = 0, shapes[level, 0], shapes[level, 1]
    for finer in range(level):
        start += shapes[finer, 0] * shapes[finer, 1]
    return pyramid[start : start + height * width].reshape(height, width)


@kernel
def added(field: np.ndarray, other: np.ndarray) -> np.ndarray:
    """In place."""
    values, others = field.reshape(-1), other.reshape(-1)
    for n in range(len(values)):
        values[n] += others[n]
    return field


@kernel
def _refined(
    here: np.ndarray, there: np.ndarray, expected: np.ndarray, level: int, coarse: np.ndarray, rounds: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """One level's flow, from the level above. Then the expected flow that it adds to, and its equations."""
    base = at_level(expected, level, here)
    rows, columns = base.shape[1:]
    flow, system = np.empty((2, rows, columns), float32), np.empty((5, rows, columns), float32)
    for j in range(rows):
        for i in range(columns):
            y, x = min(j // 2, coarse.shape[1] - 1), min(i // 2, coarse.shape[2] - 1)
            flow[0, j, i], flow[1, j, i] = 2 * coarse[0, y, x], 2 * coarse[1, y, x]
    for _ in range(rounds):
        _search(here, there, base, flow, level > 0)
        for _ in range(2 if level else 1):
            linearise(here, there, base, flow, system, False, 1)
            _pool(flow, system)
    return flow, base, system


@kernel
def at_level(flow: np.ndarray, level: int, guide: np.ndarray) -> np.ndarray:
    """For each patch of that level's guide, in its pixels."""
    rows, columns = -(-guide.shape[0] // PATCH_SIDE), -(-guide.shape[1] // PATCH_SIDE)
    return resampled(flow, rows, columns, flow.shape[1] / rows, flow.shape[2] / columns, 1 / (1 << level))


@kernel
def patch_errors(here: np.ndarray, there: np.ndarray, flow: np.ndarray) -> np.ndarray:
    """Four planes for each 2 x 2 cells: of the difference, its variance, the root of its fourth moment, and
    its mean; and the mean of `here`. The second counts a change of brightness, or of only a few pixels.
    """
    errors = np.empty((4, (flow.shape[1] + 1) // 2, (flow.shape[2] + 1) // 2), float32)
    for j in range(errors.shape[1]):
        for i in range(errors.shape[2]):
            u, v = flow[0, 2 * j, 2 * i], flow[1, 2 * j, 2 * i]
            difference, top, left = _difference(here, there, j * PATCH_SIDE, i * PATCH_SIDE, u, v)
            squares, mean = difference * difference, total(difference) / _PIXELS
            errors[0, j, i] = total(squares) / _PIXELS - mean**2
            errors[1, j, i] = np.sqrt(total(squares * squares) / _PIXELS)
            errors[2, j, i], errors[3, j, i] = mean, total(patch_at(here, top, left)) / _PIXELS
    return errors


@kernel
def _difference(here: np.ndarray, there: np.ndarray, top: int, left: int, u: float32, v: float32) -> tuple:
    """A patch, and its top and left. Near an edge it moves inwards, until both guides hold it."""
    height, width = here.shape
    reach_u, reach_v = float32(width - PATCH_SIDE - 3), float32(height - PATCH_SIDE - 3)
    u, v = u if abs(u) < reach_u else reach_u, v if abs(v) < reach_v else reach_v
    whole_u, whole_v = np.floor(u), np.floor(v)
    across, down = int(whole_u), int(whole_v)
    left = min(max(left, 1, -across), width - PATCH_SIDE - 1 - max(across, 0))
    top = min(max(top, 1, -down), height - PATCH_SIDE - 1 - max(down, 0))
    y, x = top + down, left + across
    (a, c), (b, d) = patch_and_below(there, y, x), patch_and_below(there, y, x + 1)
    u, v = u - whole_u, v - whole_v
    upper, lower = a + (b - a) * u, c + (d - c) * u
    return upper * (float32(1) - v) + (lower * v - patch_at(here, top, left)), top, left


@kernel
def _error(here: np.ndarray, there: np.ndarray, top: int, left: int, u: float32, v: float32) -> float32:
    difference = _difference(here, there, top, left, u, v)[0]
    return total(difference * difference) - total(difference) ** 2 * _OFFSET_SHARE + _NOISE_ERROR


@kernel
def _roughness(flow: np.ndarray, j: int, i: int, u: float32, v: float32) -> float32:
    """What a cell's error is multiplied by, for having this vector among its neighbours'."""
    below, right = min(j + 1, flow.shape[1] - 1), min(i + 1, flow.shape[2] - 1)
    factor = float32(1)
    for y, x in ((j, max(i - 1, 0)), (j, right), (max(j - 1, 0), i), (below, i)):
        factor += _SMOOTHNESS * min(abs(flow[0, y, x] - u) + abs(flow[1, y, x] - v), float32(1))
    return factor


@kernel
def _search(here: np.ndarray, there: np.ndarray, base: np.ndarray, flow: np.ndarray, explore: bool) -> None:
    """Forwards and then backwards, so that a good vector spreads in every direction."""
    rows, columns = flow.shape[1:]
    errors = np.empty((rows, columns), float32)
    for step in (1, -1):
        for row in range(rows):
            for column in range(columns):
                j, i = (row, column) if step > 0 else (rows - 1 - row, columns - 1 - column)
                top, left, base_u, base_v = j * PATCH_SIDE, i * PATCH_SIDE, base[0, j, i], base[1, j, i]
                u, v = start_u, start_v = flow[0, j, i], flow[1, j, i]
                if step > 0:
                    errors[j, i] = _error(here, there, top, left, base_u + u, base_v + v)
                for candidate in range(4 if step < 0 else 14 if explore else 6):
                    if errors[j, i] < (2 if candidate < 6 else 4) * _NOISE_ERROR:
                        break
                    if candidate < 4:  # the neighbours just visited, and two further on
                        back, is_above = step if candidate < 2 else -2 * step, candidate & 1
                        y = min(max(j - back * is_above, 0), rows - 1)
                        x = min(max(i - back * (1 - is_above), 0), columns - 1)
                        new_u, new_v = flow[0, y, x], flow[1, y, x]
                        jump_u, jump_v = base[0, y, x] - base_u, base[1, y, x] - base_v
                        if abs(jump_u) + abs(jump_v) > 1:  # the expected boundary may be misplaced
                            new_u, new_v = new_u + jump_u, new_v + jump_v
                    elif candidate < 6:  # as expected, and at rest
                        new_u, new_v = float32(4 - candidate) * base_u, float32(4 - candidate) * base_v
                    else:  # a step in each of eight directions
                        down, across = divmod(candidate - 6 + (candidate > 9), 3)
                        new_u = start_u + _LONGEST_STEP * float32(across - 1)
                        new_v = start_v + _LONGEST_STEP * float32(down - 1)
                    if abs(new_u - u) + abs(new_v - v) > _ALIKE:
                        error = _error(here, there, top, left, base_u + new_u, base_v + new_v)
                        if error < 2 * errors[j, i]:
                            least = errors[j, i] * _roughness(flow, j, i, u, v)
                            if error * _roughness(flow, j, i, new_u, new_v) < least:
                                errors[j, i], u, v = error, new_u, new_v
                flow[0, j, i], flow[1, j, i] = u, v


@kernel
def linearise(
    here: np.ndarray,
    there: np.ndarray,
    base: np.ndarray,
    flow: np.ndarray,
    system: np.ndarray,
    strict: bool,
    stride: int,
) -> None:
    """Each cell's normal equations: the tensor's xx, xy and yy, then the right-hand side's x and y.

    If `strict`, only cells count whose texture the match explains. It fills one row in each `stride`.
    """
    for j in range(stride // 2, flow.shape[1], stride):
        for i in range(flow.shape[2]):
            u, v = flow[0, j, i], flow[1, j, i]
            difference, top, left = _difference(
                here, there, j * PATCH_SIDE, i * PATCH_SIDE, base[0, j, i] + u, base[1, j, i] + v
            )
            dx = (patch_at(here, top, left + 1) - patch_at(here, top, left - 1)) * 0.5
            dy = (patch_at(here, top + 1, left) - patch_at(here, top - 1, left)) * 0.5
            sum_x, sum_y, offset = total(dx), total(dy), total(difference)
            error = total(difference * difference) - offset * offset * _OFFSET_SHARE
            weight = _NOISE_ERROR / (error + _NOISE_ERROR)
            if strict:
                patch = patch_at(here, top, left)
                energy = total(patch * patch) - total(patch) ** 2 / _PIXELS
                weight /= float32(1) + (error / (_UNEXPLAINED * energy + 2 * _NOISE_ERROR)) ** 4
            xx = system[0, j, i] = (total(dx * dx) - sum_x * sum_x * _OFFSET_SHARE) * weight
            xy = system[1, j, i] = (total(dx * dy) - sum_x * sum_y * _OFFSET_SHARE) * weight
            yy = system[2, j, i] = (total(dy * dy) - sum_y * sum_y * _OFFSET_SHARE) * weight
            system[3, j, i] = (
                xx * u + xy * v - (total(dx * difference) - sum_x * offset * _OFFSET_SHARE) * weight
            )
            system[4, j, i] = (
                xy * u + yy * v - (total(dy * difference) - sum_y * offset * _OFFSET_SHARE) * weight
            )


@kernel
def _pool(flow: np.ndarray, system: np.ndarray) -> None:
    """Add up the equations of cells that move alike, along rows and then columns, and solve them."""
    columns, count = flow.shape[2], flow[0].size
    us, vs = flow[0].reshape(count), flow[1].reshape(count)
    sums, weights = system.reshape(5, count), np.empty(count, float32)
    for along_rows in (True, False):
        terms, sums = sums, sums.copy()
        for distance in range(1, _POOL_RADIUS + 1):
            gap = min(distance if along_rows else distance * columns, count)
            other_us, other_vs, falloff = us[gap:], vs[gap:], float32(1 - distance / (_POOL_RADIUS + 1.5))
            for n in range(count - gap):
                apart = ((us[n] - other_us[n]) ** 2 + (vs[n] - other_vs[n]) ** 2) / _POOL_SPREAD**2
                weights[n] = falloff * max(float32(1) - apart, float32(0)) ** 2
            for end in range(columns, count + 1 if along_rows else 0, columns):
                for n in range(end - min(distance, columns), end):
                    weights[n] = 0
            for plane in range(5):
                for to, start in ((0, gap), (gap, 0)):
                    into, values = sums[plane, to:], terms[plane, start:]
                    for n in range(count - gap):
                        into[n] += weights[n] * values[n]
    for n in range(count):
        xx, xy, yy, u, v = sums[0, n], sums[1, n], sums[2, n], us[n], vs[n]
        x, y = sums[3, n] - xx * u - xy * v, sums[4, n] - xy * u - yy * v
        damping = DAMPING + _MINOR_DIRECTION * (xx + yy)
        xx, yy = xx + damping, yy + damping
        inverse = float32(1) / (xx * yy - xy * xy)
        us[n] = u + min(max((yy * x - xy * y) * inverse, -_LONGEST_STEP), _LONGEST_STEP)
        vs[n] = v + min(max((xx * y - xy * x) * inverse, -_LONGEST_STEP), _LONGEST_STEP)


@kernel
def _sharpen_boundaries(here: np.ndarray, there: np.ndarray, coarse: np.ndarray, fine: np.ndarray) -> None:
    """Each fine cell tries the vectors of the four coarse cells around it, if they differ from its own."""
    (rows, columns), last_row, last_column = fine.shape[1:], coarse.shape[1] - 1, coarse.shape[2] - 1
    doubled, gaps = np.empty((2, last_row + 1, columns + 2), float32), np.empty(columns, float32)
    for plane in range(2):
        for j in range(last_row + 1):
            for i in range(columns + 2):
                doubled[plane, j, i] = coarse[plane, j, uint64(min(max(i - 1, 0) // 2, last_column))]
    for j in range(rows):
        near_y, far_y = j // 2, min(max(j // 2 + 2 * (j & 1) - 1, 0), last_row)
        us, vs = fine[0, j], fine[1, j]
        gaps.fill(0)
        for y in (near_y, far_y):
            _widen_gaps(us, vs, doubled[0, y], doubled[1, y], gaps)
        for i in range(columns):
            if gaps[i] <= 2 * _ALIKE:
                continue
            near_x, far_x = i // 2, min(max(i // 2 + 2 * (i & 1) - 1, 0), last_column)
            top, left = j * CELL - CELL // 2, i * CELL - CELL // 2
            u, v = us[i], vs[i]
            least = _error(here, there, top, left, u, v) / (float32(1) + _SMOOTHNESS)
            for y, x in ((near_y, near_x), (near_y, far_x), (far_y, near_x), (far_y, far_x)):
                new_u, new_v = coarse[0, y, x], coarse[1, y, x]
                if abs(new_u - u) + abs(new_v - v) > 2 * _ALIKE:
                    error = _error(here, there, top, left, new_u, new_v)
                    if error < least:
                        least, u, v = error, new_u, new_v
            us[i], vs[i] = u, v


@kernel
def _widen_gaps(
    us: np.ndarray, vs: np.ndarray, other_us: np.ndarray, other_vs: np.ndarray, gaps: np.ndarray
) -> None:
    """To the distance from the other row's vector at the same place, and from that two places on."""
    for i in range(len(gaps)):
        left = abs(other_us[i] - us[i]) + abs(other_vs[i] - vs[i])
        gaps[i] = max(gaps[i], left, abs(other_us[i + 2] - us[i]) + abs(other_vs[i + 2] - vs[i]))
