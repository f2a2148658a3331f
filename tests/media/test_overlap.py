import itertools
import subprocess
import sys
import threading

import pytest

from hdrvideo.media.overlap import ahead, behind


def test_items_pass_in_order_through_other_threads():
    received = []
    with (
        ahead(((number, threading.get_ident()) for number in range(100)), 3) as items,
        behind(lambda item: received.append((*item, threading.get_ident())), 3) as submit,
    ):
        for item in items:
            submit(item)
    assert [item[0] for item in received] == list(range(100))
    assert len({threading.get_ident(), *received[0][1:]}) == 3


def test_a_reader_that_is_left_early_is_bounded_and_closed():
    made, closed = [], threading.Event()

    def endless():
        try:
            for number in itertools.count():
                made.append(number)
                yield number
        finally:
            closed.set()

    with ahead(endless(), 3) as items:
        assert [next(items), next(items)] == [0, 1]
    assert closed.is_set() and len(made) <= 2 + 3 + 1


def test_a_readers_error_follows_its_items():
    received = []
    with pytest.raises(ZeroDivisionError), ahead((6 // number for number in (3, 2, 0)), 5) as items:
        received.extend(items)
    assert received == [2, 3]


@pytest.mark.parametrize("items", [[0], itertools.repeat(0)], ids=["on leaving", "on a later call"])
def test_a_writers_error_reaches_the_caller(items):
    with pytest.raises(ZeroDivisionError), behind(lambda number: 1 / number, 2) as submit:
        for item in items:
            submit(item)


def test_an_interrupted_writer_finishes_only_the_item_in_hand():
    started, finished = threading.Event(), []

    def slow(item):
        started.set()
        threading.Event().wait(0.2)
        finished.append(item)

    with pytest.raises(KeyboardInterrupt), behind(slow, 50) as submit:
        for item in range(50):
            submit(item)
        started.wait()
        raise KeyboardInterrupt
    assert 1 <= len(finished) < 50


def test_the_process_exits_when_its_reader_is_abandoned():
    script = (
        "import itertools; from hdrvideo.media.overlap import ahead\n"
        "reader = ahead(itertools.count(), 2); items = reader.__enter__(); print(next(items), next(items))"
    )
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, timeout=60, check=True
    )
    assert (done.stdout.strip(), done.stderr) == ("0 1", "")
