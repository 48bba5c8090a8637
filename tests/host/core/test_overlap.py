import numpy as np
import pytest

from quietbore.core.block import Block
from quietbore.core.events import Event, Kind
from quietbore.core.overlap import Overlapped, in_parallel, prefetched
from quietbore.dsp.decimate import Decimator
from support.blocks import run_stage


def test_an_overlapped_stage_gives_what_it_gives_alone():
    samples = np.random.default_rng(0).normal(size=(30_000, 2))
    block = Block.of(0, samples, [Event(Kind.BEAT, at, at + 50) for at in range(0, 29_000, 900)])
    alone = Decimator(1000, 250).process(block, final=True)
    overlapped = run_stage(Overlapped(Decimator(1000, 250)), block, 0)
    np.testing.assert_allclose(overlapped.samples, alone.samples, atol=1e-12)
    assert overlapped.events == alone.events


def test_prefetching_keeps_the_order_and_any_error():
    items = prefetched(6 // number for number in (3, 2, 1, 0))
    assert [next(items) for _ in range(3)] == [2, 3, 6]
    with pytest.raises(ZeroDivisionError):
        next(items)


def test_parallel_results_come_in_order_with_few_jobs_taken_ahead():
    taken = []

    def job(number):
        taken.append(number)
        return lambda: number

    results = [(result, len(taken)) for result in in_parallel(map(job, range(6)))]
    assert [result for result, _ in results] == list(range(6))
    assert all(count <= result + 3 for result, count in results)
