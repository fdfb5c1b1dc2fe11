import contextlib
import json
import shutil

import attrs
import numpy as np
import pytest
from scipy import special

import lcu_cirq as lcu
from lcu_cirq.store import codec
from lcu_cirq.store.database import Database, Record
from tests.runs import AUTO, PROBLEM, H, assert_identical, greens, run, short_tau
from tests.store.fixtures import version_1

pytestmark = short_tau

MIXED = lcu.microcanonical(H, "Z0", energy=[-0.5, 0.3], tau=0.7)
VECTOR = lcu.amplitude(H, state=np.exp(1j * np.arange(8)) / 8**0.5, time=[-0.7, 0.2])
RULES = [
    AUTO,
    lcu.Auto(total_shots=100_000, max_points=16),
    lcu.MonteCarlo(200, 50),
    lcu.Halton(64, None),
    lcu.Sobol(64, 70_000),
    lcu.Trapezoid(400, 50),
    lcu.Simpson(400, None),
]


@pytest.mark.filterwarnings("ignore::lcu_cirq.AccuracyWarning")
@pytest.mark.parametrize("rule", RULES, ids=repr)
def test_a_loaded_run_integrates_to_the_bit(tmp_path, rule):
    for number, problem in enumerate([PROBLEM, greens(np.linspace(-2, 2, 9)), MIXED, VECTOR]):
        store, expected = tmp_path / f"{number}.db", run(rule=rule, problem=problem)
        assert_identical(run(rule=rule, problem=problem, store=store), expected)
        assert_identical(lcu.integrate(lcu.load(store)), expected)


def test_sampled_basis_states_on_circuits_are_kept(store):
    backend = lcu.SamplerBackend(trotter=lcu.Trotter(steps=4), purify=False)
    result = run(backend, lcu.Sobol(32, 100), MIXED, store=store)
    assert lcu.load(store).rounds[0].requests[0].bits.any()
    assert_identical(lcu.integrate(lcu.load(store)), result)


def test_a_loaded_run_answers_other_frequencies(store):
    run(rule=lcu.Auto(), problem=greens(np.linspace(-2, 2, 5)), store=store)
    other = greens([-0.77, 1.3])
    result = lcu.integrate(lcu.load(store), other)
    assert abs(result.value - other.exact()).max() < 2 * result.half_width() < 0.05


def test_a_users_own_kernel_need_not_exist_to_load(store):
    @attrs.frozen
    class Bell(lcu.Kernel):
        centre: float
        domain = ((-np.inf, np.inf),)

        def density(self, u):
            return np.exp(-(u[:, 0] ** 2) / 2) / np.sqrt(2 * np.pi)

        def inverse_cdf(self, x):
            return special.ndtri(x)

        def weight(self, u):
            return np.exp(1j * self.centre * u[:, 0])

        def exact(self, energies):
            return np.exp(-((energies - self.centre) ** 2) / 2)

    first, moved = (lcu.trace(H, [Bell(centre)], state="010") for centre in (0.3, -0.6))
    result = run(rule=lcu.Sobol(2048, 500), problem=first, store=store)
    assert_identical(lcu.integrate(lcu.load(store)), result)
    again = lcu.integrate(lcu.load(store), moved)
    assert abs(again.value - moved.exact()) < 5 * abs(again.stderr) < 0.03
    with pytest.raises(lcu.StoreError, match="parameters are different"):
        run(rule=lcu.Sobol(512, 500), problem=moved, store=store)


def test_a_rule_of_ones_own_is_refused_before_anything_is_spent(store, watched):
    class Mine(lcu.Sobol):
        pass

    with pytest.raises(ValueError, match="cannot hold a Mine"):
        run(watched, Mine(16, 10), store=store)
    assert not watched.started
    assert not store.exists()


def rewritten(store, kind, change):
    """A copy with valid checksums, as a faulty or newer program might write."""
    with contextlib.closing(Database(store)) as old:
        records = old.read()
    index = [record.kind for record in records].index(kind)
    records[index] = change(records[index])
    with contextlib.closing(Database(store.with_name("copy.db"))) as new:
        new.append(records)
    return new.path


def text(old, new):
    return lambda record: attrs.evolve(record, json=record.json.replace(old, new, 1))


def value(change):
    def changed(record):
        content = change(codec.decode(record.json, record.arrays))
        return Record(record.kind, record.name, *codec.encode(content))

    return changed


def with_far_replicates(planned):
    nodes = [attrs.evolve(n, replicate=n.replicate * 10**9) for n in planned.nodes]
    return attrs.evolve(planned, nodes=nodes)


@pytest.mark.parametrize(
    ("kind", "change", "cause"),
    [
        ("round", text('"recipe",', '"recipe","folds":3,'), "newer version.*folds"),
        ("batch", lambda record: attrs.evolve(record, kind="photo"), "newer version.*photo"),
        ("job", text('"shape":[]', '"shape":[100000,100000]'), "corrupt.*do not fit"),
        ("job", lambda record: attrs.evolve(record, json="[" * 10**5), "corrupt.*nested"),
        ("round", text('"float64"', '"object"'), "corrupt"),
        ("round", value(with_far_replicates), "corrupt.*replicate"),
        ("batch", value(lambda counts: counts // 2), "corrupt.*total"),
        ("batch", lambda record: attrs.evolve(record, name="f" * 32), "corrupt"),
    ],
)
def test_records_that_make_no_sense_are_refused(store, kind, change, cause):
    run(rule=lcu.Sobol(16, 10), store=store)
    with pytest.raises(lcu.StoreError, match=cause):
        lcu.load(rewritten(store, kind, change))


@pytest.mark.parametrize("name", ["sampled", "grid", "auto", "device"])
def test_version_1_files_still_read_and_resume(store, name):
    shutil.copy(version_1.path_of(name), store)
    problem, rule, backend = version_1.jobs()[name]
    result = lcu.integrate(lcu.load(store))
    recorded = json.loads(version_1.RECORDED.read_text())[name]
    assert version_1.figures(result) == pytest.approx(recorded, rel=1e-9, abs=1e-12)
    assert np.max(abs(result.value - problem.exact())) < 2 * result.half_width() < 0.3

    assert_identical(lcu.estimate(problem, rule, backend, store=store), result)
    assert store.read_bytes() == version_1.path_of(name).read_bytes()
