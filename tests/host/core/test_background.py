import math
import threading

import pytest

from quietbore.core.background import BackgroundFit

TIMEOUT = 10


def test_results_come_in_order_each_with_its_sample():
    fits = BackgroundFit("test")
    fits.start(lambda: "first", 100)
    fits.start(lambda: "second", 250)
    assert (bool(fits), fits.due, fits.take()) == (True, 100, "first")
    assert (bool(fits), fits.due, fits.take()) == (True, 250, "second")
    assert (bool(fits), fits.due) == (False, math.inf)


def test_starting_does_not_wait_and_taking_does():
    fits, release = BackgroundFit("test"), threading.Event()
    fits.start(lambda: release.wait(TIMEOUT), 0)
    threading.Timer(0.05, release.set).start()
    assert fits.take() is True


def test_an_exception_is_raised_when_it_is_taken_and_the_next_fit_still_runs():
    fits = BackgroundFit("test")
    fits.start(lambda: 1 / 0, 0)
    fits.start(lambda: "next", 1)
    with pytest.raises(ZeroDivisionError):
        fits.take()
    assert fits.take() == "next"


def test_discarded_fits_give_no_result_and_queued_ones_never_run():
    fits, release, ran = BackgroundFit("test"), threading.Event(), []
    fits.start(lambda: release.wait(TIMEOUT), 0)
    fits.start(lambda: ran.append("queued"), 1)
    fits.discard()
    release.set()
    fits.start(lambda: "new", 2)
    assert (fits.due, fits.take(), ran) == (2, "new", [])
