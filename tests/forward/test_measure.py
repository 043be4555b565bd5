import sys
import tracemalloc

import numpy as np
import pytest

import effcoef as ec
from effcoef.forward import monte_carlo

BOARD = ec.Checkerboard(0.1)
RUN = {"samples": 45, "seed": 7, "progress": False}


def same(first, second):
    return (first.energies == second.energies).all() and (first.covariance == second.covariance).all()


def test_the_mean_and_its_error_are_those_of_the_single_realisations():
    single = [ec.measure(BOARD.draw(ec.Box(1, 1), seed=7, index=k)).energies for k in range(12)]
    measured = ec.measure(BOARD, samples=12, seed=7, workers=1)
    assert measured.energies == pytest.approx(np.mean(single, axis=0), rel=1e-10)
    assert measured.std == pytest.approx(np.std(single, axis=0, ddof=1) / np.sqrt(12), rel=1e-8)
    assert measured.covariance == pytest.approx(np.cov(single, rowvar=False) / 12, rel=1e-8)


def test_one_cell_has_the_mean_resistivity_at_any_probability():
    measured = ec.measure(
        ec.Checkerboard(1, values=(1, 5), probability=0.2), "nx", samples=2000, workers=1, progress=False
    )
    assert abs(measured.powers[0] - (0.2 + 0.8 / 5)) < 3 * 2 * measured.std[0]


def test_two_workers_give_the_same_bits_as_one():
    one, two = (ec.measure(BOARD, workers=n, fields=True, **RUN) for n in (1, 2))
    assert same(one, two) and (one.fields["domain"].values == two.fields["domain"].values).all()


def test_a_dask_cluster_gives_the_same_bits():
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster:
        assert same(ec.measure(BOARD, scheduler=cluster.scheduler_address, **RUN), ec.measure(BOARD, workers=1, **RUN))
        assert sum(prefix.state_counts["memory"] for prefix in cluster.scheduler.task_prefixes.values()) >= 5

        class Shades:
            def draw(self, specimen, *, seed, index):
                return ec.Pixels(np.random.default_rng([seed, index]).uniform(1, 3, (5, 5)))

        shared = ec.measure(Shades(), scheduler=cluster.scheduler_address, **RUN)
        assert same(shared, ec.measure(Shades(), workers=1, **RUN))


@pytest.mark.parametrize("address", ["", "8786", "127.0.0.1", "tpc://127.0.0.1:1", "127.0.0.1:port", "127.0.0.1:87860"])
def test_a_mistyped_scheduler_address_is_refused_before_any_connection(address, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(ec.InputError, match="tcp://HOST:PORT"):
        ec.measure(BOARD, scheduler=address, **RUN)


def test_memory_does_not_grow_with_the_number_of_fields():
    peaks = []
    for samples in (20, 20, 200):
        tracemalloc.start()
        ec.measure(BOARD, samples=samples, fields=True, workers=1, progress=False)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.1 * peaks[1]


@pytest.mark.parametrize("samples, workers", [(8, 1), (40, 1), (100_000, None)])
def test_only_a_long_run_is_shared_among_the_cores(monkeypatch, samples, workers):
    asked = []

    def no_work(function, chunks, workers, scheduler):
        asked.append(workers)
        return [function(next(chunks))]

    monkeypatch.setattr(monte_carlo, "ordered_map", no_work)
    ec.measure(ec.Checkerboard(0.1), samples=samples, progress=False)
    assert asked == [workers]
