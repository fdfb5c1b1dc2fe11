import concurrent.futures
import multiprocessing
import pickle
import subprocess
import sys
import tracemalloc

import cirq
import numpy as np
import pytest
import scipy.stats
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

from lcu_cirq.simulator import compiled
from lcu_cirq.simulator.sweep_simulator import SweepSimulator
from tests.simulator.reference import SWEEP, S, T, cirq_probabilities, random_circuit

A, B, C = cirq.LineQubit.range(3)
COIN = cirq.FrozenCircuit(
    cirq.X(A) ** T, cirq.CNOT(A, C), cirq.X(B), cirq.measure(C, B, A, key="m")
)


@settings(max_examples=20)
@given(seed=st.integers(0, 10**6), width=st.integers(1, 6), length=st.integers(1, 40))
def test_random_circuits_agree_with_cirq(seed, width, length):
    circuit = random_circuit(seed, width, length)
    found = SweepSimulator().probabilities(circuit, SWEEP)
    np.testing.assert_allclose(found, cirq_probabilities(circuit, SWEEP), atol=1e-12)


def test_outcomes_follow_keys_then_qubits_with_inversions():
    circuit = cirq.Circuit(
        cirq.X(A),
        cirq.Moment(cirq.measure(B, A, key="z"), cirq.measure(C, key="a", invert_mask=(True,))),
    )
    assert SweepSimulator().probabilities(circuit, None).argmax() == 0b011
    result = SweepSimulator().run(circuit, repetitions=2)
    assert result == cirq.Simulator().run(circuit, repetitions=2)


def test_chosen_outcomes_end_with_all_the_rest():
    circuit, simulator = random_circuit(3, 4, 30), SweepSimulator()
    circuit = circuit[:-1] + cirq.Circuit(cirq.measure(A, B, C))
    wanted = cirq_probabilities(circuit, SWEEP)
    found = simulator.probabilities(circuit, SWEEP, outcomes=[5, 0, 2])
    np.testing.assert_allclose(found[:, :3], wanted[:, [5, 0, 2]], atol=1e-12)
    np.testing.assert_allclose(found[:, 3], wanted[:, [1, 3, 4, 6, 7]].sum(axis=1), atol=1e-12)
    assert simulator.probabilities(circuit, SWEEP, outcomes=[]).tolist() == [[1.0]] * 3


def test_a_billion_shots_are_multinomial():
    sweep, shots = cirq.Points("t", [0.3] * 2000), 10**9
    counts = SweepSimulator(1).run_counts(COIN, sweep, shots, outcomes=[0b111, 0b000])
    assert counts.dtype == np.int64
    assert (counts.sum(axis=1) == shots).all()
    assert not counts[:, 1].any()
    p = np.sin(0.15 * np.pi) ** 2
    scores = (counts[:, 0] - shots * p) / np.sqrt(shots * p * (1 - p))
    assert scipy.stats.kstest(scores, "norm").pvalue > 1e-3


def test_seeds():
    def draw(simulator, **options):
        return simulator.run_counts(COIN, SWEEP, 10**6, **options).tolist()

    first, second = SweepSimulator(5), SweepSimulator(5)
    assert draw(first, seed=9) == draw(SweepSimulator(), seed=9) != draw(first, seed=10)
    earlier = draw(first)
    assert earlier == draw(second)
    copy = pickle.loads(pickle.dumps(first))
    assert draw(copy) == draw(first) != earlier
    assert copy.seed == 5


@pytest.mark.parametrize("noise", [None, cirq.amplitude_damp(0.01)])
def test_results_do_not_depend_on_threads(noise, monkeypatch):
    monkeypatch.setattr(compiled, "_CHUNK_WORK", 1e4)
    circuit = random_circuit(1, 4, 25).freeze()
    sweep = cirq.Linspace("s", -1, 1, 19) * cirq.Linspace("t", 0, 2, 7)

    def everything(threads):
        simulator = SweepSimulator(3, noise=noise, threads=threads)
        return (
            simulator.probabilities(circuit, sweep).tobytes(),
            simulator.run_counts(circuit, sweep, 1000).tobytes(),
            simulator.run_sweep(circuit, sweep, 20),
        )

    with concurrent.futures.ThreadPoolExecutor(3) as pool:
        one, two, five = pool.map(everything, [1, 2, 5])
    assert one == two == five


@pytest.mark.skipif(sys.platform != "linux", reason="forks")
def test_a_forked_worker_runs_after_its_parent_used_threads():
    simulator, sweep = SweepSimulator(threads=2), cirq.Linspace("t", 0, 1, 200_000)
    here = simulator.run_counts(COIN, sweep, 10, seed=1)
    with concurrent.futures.ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
        there = pool.submit(simulator.run_counts, COIN, sweep, 10, seed=1).result(timeout=60)
    np.testing.assert_array_equal(here, there)


def test_a_circuit_that_is_edited_is_compiled_again():
    circuit, simulator = cirq.Circuit(cirq.measure(A)), SweepSimulator()
    assert simulator.probabilities(circuit, None).tolist() == [[1, 0]]
    circuit.insert(0, cirq.X(A))
    assert simulator.probabilities(circuit, None).tolist() == [[0, 1]]


@pytest.mark.parametrize(
    "params",
    [
        cirq.Zip(cirq.Points("s", [0.1, 0.7, 0.9]), cirq.Points(T, np.array([1, 2]))),
        cirq.ZipLongest(cirq.Points("s", [0.1, 0.7, 0.9]), cirq.Points("t", [0.2])),
        cirq.Points("s", [0.1, 0.7]) * (cirq.Linspace("t", 0, 1, 3) + cirq.Points("u", [1, 2, 3])),
        cirq.Concat(SWEEP, SWEEP),
        [{"s": 0.1, "t": 0.2}, {"t": 0.4, "s": sympy.pi / 7, "unused": 1}],
        {"s": 0.3, "t": 2 * S},
        [],
    ],
)
def test_every_kind_of_sweep(params):
    circuit = cirq.Circuit(cirq.X(A) ** S, cirq.X(B) ** (T / 3), cirq.measure(A, B))
    found = SweepSimulator().probabilities(circuit, params)
    np.testing.assert_allclose(
        found.ravel(), cirq_probabilities(circuit, params).ravel(), atol=1e-12
    )
    results = SweepSimulator().run_sweep(circuit, params)
    assert [result.params for result in results] == list(cirq.to_resolvers(params))


@pytest.mark.parametrize("method", ["run_sweep", "run_counts"])
@pytest.mark.parametrize(
    ("circuit", "params", "repetitions", "message"),
    [
        (COIN, cirq.Points("t", [0, np.nan]), 1, "'t' is nan at point 1"),
        (COIN, [{"t": 0}, {"t": np.inf}], 1, "'t' is inf at point 1"),
        (COIN, {"t": 1j}, 1, "real and finite"),
        (COIN, cirq.Points("s", [0.5]), 1, "'t' is not bound"),
        (COIN, None, 1, "'t' is not bound"),
        (COIN, {"t": 0}, -1, "repetitions is -1"),
        (COIN, {"t": 0}, 2.5, "repetitions is 2.5"),
        (cirq.Circuit(cirq.X(A) ** (1 / T), cirq.measure(A)), {"t": 0}, 1, "1/t is inf"),
        (cirq.Circuit(cirq.X(A) ** np.nan, cirq.measure(A)), None, 1, "NaN"),
        (cirq.Circuit(cirq.X(A)), None, 1, "no measurements"),
        (cirq.Circuit(cirq.measure(cirq.LineQubit.range(50))), None, 1, "50 qubits needs"),
        (cirq.Circuit(cirq.measure(cirq.LineQubit.range(105))), None, 1, "105 qubits needs"),
        (cirq.X(A), None, 1, "Give a cirq.Circuit"),
    ],
)
def test_bad_input(method, circuit, params, repetitions, message):
    with pytest.raises(ValueError, match=message):
        getattr(SweepSimulator(), method)(circuit, params, repetitions)


@pytest.mark.parametrize("outcomes", [[8], [-1], [1, 1], ["010"]])
def test_bad_outcomes(outcomes):
    with pytest.raises(ValueError, match="outcome"):
        SweepSimulator().probabilities(COIN, {"t": 0}, outcomes=outcomes)


@pytest.mark.parametrize("options", [{"threads": 0}, {"seed": -1}, {"noise": 0.01}])
def test_bad_options(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        SweepSimulator(**options)


def test_import_is_light_and_the_kernel_needs_no_cache_folder():
    # With only the locator for notebooks, Numba finds no folder, as when none can be written to.
    script = """
import os, sys
os.environ["NUMBA_CACHE_LOCATOR_CLASSES"] = "IPythonCacheLocator"
import cirq
from lcu_cirq.simulator.sweep_simulator import SweepSimulator
assert not {"numba", "qsimcirq", "cirq_google"} & set(sys.modules)
assert {name.split(".")[1] for name in sys.modules if name.startswith("lcu_cirq.")} == {"simulator"}
import numba
from lcu_cirq.simulator import interpreter
if hasattr(numba.config, "CACHE_LOCATOR_CLASSES"):  # The oldest versions allowed lack the setting.
    assert interpreter.run.stats.cache_path is None
"""
    subprocess.run([sys.executable, "-c", script], check=True, timeout=120)


@pytest.mark.parametrize(
    ("setting", "threads"), [("", 6), ("2", 2), ("3,1", 3), ("9", 6), ("0", 6)]
)
def test_threads_follow_the_affinity_and_openmps_setting(setting, threads, monkeypatch):
    monkeypatch.setattr("os.sched_getaffinity", lambda _: set(range(6)), raising=False)
    monkeypatch.setenv("OMP_NUM_THREADS", setting)
    assert SweepSimulator()._thread_count() == threads


def test_a_forecast_follows_the_work_and_the_memory():
    line = cirq.LineQubit.range(14)
    circuit = cirq.FrozenCircuit(
        (cirq.X**T).on_each(line), map(cirq.CZ, line, line[1:]), cirq.measure(line[:6])
    )
    simulator = SweepSimulator(threads=1)
    few, many = (simulator.forecast(circuit, cirq.Linspace("t", 0, 1, n)) for n in (64, 6400))
    assert many.seconds == pytest.approx(100 * few.seconds)
    simulator.probabilities(circuit, {"t": 0.1})
    tracemalloc.start()
    simulator.probabilities(circuit, cirq.Linspace("t", 0, 1, 64))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak / 3 < few.memory < 3 * peak
    with pytest.raises(ValueError, match="no forecast"):
        simulator.forecast(cirq.Circuit(cirq.measure(cirq.LineQid(0, 3))), None)
