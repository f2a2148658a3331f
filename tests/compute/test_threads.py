import threading

import pytest

from hdrvideo.compute.threads import by_strips, in_parallel, meanwhile


def test_every_item_is_done_once_even_when_work_is_nested():
    done = []

    def outer(start, stop):
        for i in range(start, stop):
            in_parallel(lambda a, b, i=i: done.extend(range(10 * i + a, 10 * i + b)), 10)

    in_parallel(outer, 50)
    assert sorted(done) == list(range(500))


@pytest.mark.parametrize("shape", [(1, 1), (1000, 700), (3, 100_000)])
def test_strips_cover_the_rows_and_their_results_are_in_order(shape):
    rows = range(shape[0])
    assert [row for strip in by_strips(rows.__getitem__, shape) for row in strip] == [*rows]


def test_a_failure_on_the_spare_core_reaches_the_caller_and_the_pool_goes_on():
    begun, results = threading.Event(), []

    def fail():
        begun.set()
        raise KeyError("lost")

    with pytest.raises(KeyError, match="lost"), meanwhile(fail, results.append) as start:
        start()
        assert begun.wait(30)
    begun.clear()
    with meanwhile(lambda: begun.set() or threading.current_thread().name, results.append) as start:
        start()
        assert begun.wait(30)
    assert results == ["hdrvideo-kernel"]


def test_work_that_a_failing_block_did_not_start_is_still_done():
    results = []
    with pytest.raises(KeyError), meanwhile(lambda: 1, results.append):
        raise KeyError
    assert results == [1]
