import json

import cirq
import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import lcu_cirq as lcu
from lcu_cirq.jobs.job_file import read_job

H = lcu.xxz(2, delta=0.5, field=[0.3, -0.1])
MODEL = 'model = "xxz"; sites = 2; delta = 0.5; field = [0.3, -0.1]'
AMPLITUDE = 'kind = "amplitude"; state = "01"; time = 0.5'
FILTER = 'kind = "ground_state_property"; observable = "Z0"; state = "01"; tau = 1'
THERMAL = 'kind = "thermal"; observable = "Z0"; beta = 1'


@pytest.fixture
def read(tmp_path):
    """Reads a job given table by table, with semicolons for line ends."""

    def read(top="", **tables):
        tables = {"hamiltonian": MODEL, "problem": AMPLITUDE} | tables
        text = top + "".join(f"\n[{name}]\n{body}" for name, body in tables.items() if body)
        (tmp_path / "job.toml").write_text(text.replace("; ", "\n"), encoding="utf-8")
        return read_job(tmp_path / "job.toml")

    return read


@pytest.mark.parametrize(
    ("kind", "operators", "options"),
    [
        ("amplitude", {}, {"state": "10", "time": [-0.5, 1]}),
        ("microcanonical", {"observable": "Z0"}, {"energy": [0, 1], "tau": 1, "normalize": False}),
        ("ground_state_property", {"observable": "Y0 Y1"}, {"state": "01", "energy": -2, "tau": 1}),
        (
            "greens_function",
            {"left": "X0 + 1j Y0", "right": "X1"},
            {"state": "01", "energy": -2, "omega": 1, "eta": 0.3, "tau": 0.5},
        ),
        ("linear_system", {"observable": "Z1"}, {"state": "mixed", "gap": 0.2, "normalize": True}),
        ("thermal", {"observable": "Z0"}, {"beta": [0.1, 0.2], "energy": -3}),
        ("partition_function", {}, {"beta": 0.3, "energy": -3}),
        (
            "spectral_function",
            {"observable": "X0"},
            {"state": "01", "energy": -2, "omega": [1, 2], "eta": 0.3},
        ),
        (
            "structure_factor",
            {},
            {"state": "01", "energy": 0, "q": [0, 1], "omega": 1, "eta": 1, "component": "X"},
        ),
        ("density_of_states", {}, {"energy": [0, 1], "tau": 2}),
    ],
)
def test_each_problem_is_that_of_the_api(read, kind, operators, options):
    keys = {"kind": kind} | operators | options
    job = read(problem="\n".join(f"{key} = {json.dumps(value)}" for key, value in keys.items()))
    assert job.problem.key == getattr(lcu, kind)(H, *operators.values(), **options).key


def test_defaults(read):
    job = read()
    assert (job.seed, job.rule, job.search) == (None, lcu.Auto(), None)
    assert isinstance(job.backend.sampler, lcu.SweepSimulator)


def test_ranges_real_parts_and_kernels(read):
    common = 'kind = "greens_function"; left = "X0"; right = "X0"; state = "01"; energy = 0; '
    common += 'omega = { start = 5, stop = 6, count = 3 }; eta = 0.01; part = "real"; '
    options = {"state": "01", "energy": 0, "omega": [5, 5.5, 6], "eta": 0.01}
    for text, kernel in {
        '{ kind = "fourier", y_max = 2, z_max = 8 }': lcu.FourierInverse(y_max=2, z_max=8),
        '{ kind = "laplace" }': lcu.LaplaceInverse(eta=0.01),
    }.items():
        expected = lcu.greens_function(H, "X0", "X0", kernel=kernel, **options).real
        assert read(problem=f"{common}kernel = {text}").problem.key == expected.key


def test_a_trace_composes_kernels_and_operators(read):
    factors = '["X0", { kind = "gaussian_filter", energy = 1, tau = 2 }, { terms = "Y1" }]'
    job = read(problem=f'kind = "trace"; state = "01"; scale = {{ imag = 2 }}; factors = {factors}')
    expected = lcu.trace(H, ["X0", lcu.GaussianFilter(1, 2), "Y1"], state="01", scale=2j)
    assert job.problem.key == expected.key


@pytest.mark.parametrize(
    ("text", "h"),
    [
        ('model = "Ｈeisenberg"; sites = 2; offset = 13', lcu.heisenberg(2) + 13),
        (
            'model = "transverse-field Ising"; sites = 2; edges = [[1, 0]]; coupling = [2]',
            "-2 Z0 Z1 - X0 - X1",
        ),
        ('terms = "0.5 X0 Y1 - Z1"; offset = -1', "0.5 X0 Y1 - Z1 - 1"),
        ('terms = ["0.5 XY", "-Z1", "Z1", "2 Z0"]', "0.5 X0 Y1 + 2 Z0"),
        ("file = 'data\\h.txt'", "0.25 Y0 + Z1"),
    ],
)
def test_hamiltonians(read, tmp_path, text, h):
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "h.txt").write_text("0.25 [Y0] +\n1 [Z1]")
    assert read(hamiltonian=text).problem.system == lcu.amplitude(h, state="01", time=0).system


def test_a_hamlib_file_is_read_by_key(read, tmp_path):
    with pytest.importorskip("h5py").File(tmp_path / "lib.hdf5", "w") as file:
        file["a"], file["b"] = "1.0 [X0]", "2.0 [Z1]"
    system = read(hamiltonian='file = "lib.hdf5"; key = "b"').problem.system
    assert system.terms == ((((1, "Z"),), 2.0),)


@pytest.mark.parametrize(
    ("text", "vector"),
    [
        ('"singlet_pairs"', [0, 0.5**0.5, -(0.5**0.5), 0]),
        ("[0, 0.6, { imag = 0.8 }, 0]", [0, 0.6, 0.8j, 0]),
        ('"psi.npy"', [0.6, 0, -0.8j, 0]),
    ],
)
def test_states(read, tmp_path, text, vector):
    np.save(tmp_path / "psi.npy", [0.6, 0, -0.8j, 0])
    job = read(hamiltonian='terms = "X0 Y1 + Y0 + Z1"', problem=AMPLITUDE.replace('"01"', text))
    expected = lcu.amplitude("X0 Y1 + Y0 + Z1", state=vector, time=0.5)
    assert job.problem.exact() == pytest.approx(expected.exact())


def test_a_state_file_must_hold_plain_numbers(read, tmp_path):
    path, problem = tmp_path / "psi.npy", AMPLITUDE.replace('"01"', '"psi.npy"')
    np.save(path, np.array([1, 0, 0, None]))
    with pytest.raises(ValueError, match="pickled"):
        read(problem=problem)
    np.save(path, np.eye(4)[0])
    path.write_bytes(path.read_bytes()[:-8])
    with pytest.raises(ValueError, match="file is truncated"):
        read(problem=problem)


@pytest.mark.parametrize(
    ("text", "rule"),
    [
        ("tolerance = 0.01", lcu.Auto(tolerance=0.01)),
        ('kind = "auto"; total_shots = 1e5', lcu.Auto(total_shots=100_000)),
        ('kind = "MonteCarlo"; points = 64; shots = inf', lcu.MonteCarlo(64, None)),
        (
            'kind = "halton"; points = 64; shots = 1; replicates = 4',
            lcu.Halton(64, 1, replicates=4),
        ),
        ('kind = "sobol"; points = 64; shots = 9', lcu.Sobol(64, 9)),
        ('kind = "trapezoid"; points = 9; shots = 2; cutoff = 3', lcu.Trapezoid(9, 2, cutoff=3)),
        ('kind = "simpson"; points = 9; shots = 2', lcu.Simpson(9, 2)),
    ],
)
def test_rules(read, text, rule):
    assert read(rule=text).rule == rule


def test_backends(read, tmp_path):
    assert read(backend='kind = "exact"').backend == lcu.ExactBackend()
    own = 'kind = "simulator"; threads = 1; test = "hadamard"; [backend.trotter]; steps = 3'
    backend = read(backend=own).backend
    assert (backend.sampler.threads, backend.test) == (1, "hadamard")
    assert backend.trotter == lcu.Trotter(steps=3)
    (tmp_path / "mine.toml").write_text('processor = "weber"\nnoise = false')
    mine = 'kind = "device"; config = "mine.toml"; mitigate = false; qubits = [[4, 4], [4, 5]]'
    qubits = cirq.GridQubit.rect(1, 2, 4, 4)
    expected = lcu.DeviceBackend(tmp_path / "mine.toml", mitigate=False, qubits=qubits)
    assert read(backend=mine).backend == expected


def test_qsim_takes_its_own_options(read):
    pytest.importorskip("qsimcirq")
    job = read(backend='kind = "qsim"; options = { cpu_threads = 2, max_fused_gate_size = 3 }')
    assert [job.backend.sampler.qsim_options[key] for key in "tf"] == [2, 3]
    with pytest.raises(ValueError, match=r"\[backend.options\] cpu_threads must"):
        read(backend='kind = "qsim"; options = { cpu_threads = "two" }')


def test_a_search_takes_the_problems_state_unless_it_has_its_own(read):
    job = read(problem=f"{FILTER}; energy = {{ precision = 0.1, gap = 2 }}")
    assert job.search.arguments.items() >= {"state": "01", "precision": 0.1, "gap": 2}.items()
    expected = lcu.ground_state_property(H, "Z0", state="01", energy=-2.5, tau=1)
    assert job.problem_at(-2.5).key == expected.key
    own = read(problem=f'{FILTER}; energy = {{ precision = 0.1, state = "10" }}')
    assert own.search.arguments["state"] == "10"


def test_a_search_cannot_get_round_a_shot_budget(read, tmp_path):
    (tmp_path / "tight.toml").write_text('processor = "weber"\nshot_budget = 1_000_000')
    with pytest.raises(ValueError, match="shot budget covers one run"):
        read(
            problem=f"{FILTER}; energy = {{ precision = 0.5 }}",
            backend='kind = "device"; config = "tight.toml"',
        )


@pytest.mark.parametrize(
    ("table", "text", "message"),
    [
        ("top", "seed = -1", "from 0 to 2^128, not -1"),
        (
            "problem",
            'kind = "amplitude"; state = "01"; time = { start = 0, stop = 1, step = 0.5 }',
            "Unknown key 'step'. Choose from count",
        ),
        ("top", "sed = 1", "Unknown key 'sed'. Did you mean 'seed'?"),
        ("top", "seed = '1'", "Leave out the quotes"),
        ("hamiltonian", 'file = "~nobody-here/h.txt"', "No such file"),
        ("top", "seed = -1", "seed must be a whole number"),
        ("top", "rule = 'sobol'", "rule must be one table"),
        ("trotter", "order = 2", "[backend.trotter]"),
        ("problem", None, "Add a [problem] table"),
        ("hamiltonian", 'modle = "xxz"', "[hamiltonian] Unknown key 'modle'. Did you mean 'model'"),
        ("hamiltonian", f'{MODEL}; terms = "X0"', "exactly one of"),
        ("hamiltonian", 'model = "xxz"; sites = 2', "[hamiltonian] Add the key 'delta'"),
        ("hamiltonian", f"{MODEL}; edges = [0, 1]", "[hamiltonian] edges must be a list of pairs"),
        ("hamiltonian", f"{MODEL}; offset = nan", "[hamiltonian] offset must be"),
        ("hamiltonian", 'terms = "1j X0"', "[hamiltonian] terms: The sum is not Hermitian"),
        ("hamiltonian", 'file = "lost.txt"', "lost.txt: No such file"),
        ("problem", 'knd = "thermal"', "[problem] Unknown key 'knd'. Did you mean 'kind'?"),
        ("problem", 'kind = "termal"', "[problem] Unknown kind 'termal'. Did you mean 'thermal'?"),
        ("problem", f"{AMPLITUDE}; seed = 1", "Move it to the top"),
        ("problem", 'kind = "amplitude"', "[problem] Add the keys 'state', 'time'."),
        ("problem", AMPLITUDE.replace('"01"', "01"), "Put a bitstring in quotes"),
        ("problem", AMPLITUDE.replace('"01"', "10"), "Put a bitstring in quotes"),
        ("problem", AMPLITUDE.replace('"01"', '"striped"'), "[problem] state must be"),
        ("problem", AMPLITUDE.replace('"01"', "[1, 1, 0, 0]"), "[problem] state: The state vector"),
        ("problem", AMPLITUDE.replace("0.5", '"0.5"'), "[problem] time must be"),
        ("problem", AMPLITUDE.replace("0.5", "[1, true]"), "[problem] time: Each entry"),
        ("problem", AMPLITUDE.replace("0.5", str([1] * 5000)), "[problem] time holds 5,000"),
        (
            "problem",
            AMPLITUDE.replace("0.5", "{ start = 0, stop = 1, count = 1e12 }"),
            "[problem.time] count must be a whole number from 2 to 4,096",
        ),
        ("problem", f"{FILTER}; energy = {{ precison = 1 }}", "Did you mean 'precision'?"),
        ("problem", f"{FILTER}; energy = {{ precision = 0 }}", "[problem.energy] precision must"),
        ("problem", f"{THERMAL}; energy = {{ precision = 1 }}", "energy] Add the key 'state'"),
        ("problem", THERMAL.replace("Z0", "Q0") + "; energy = -3", "[problem] observable: "),
        ("rule", 'kind = "sobol"; points = 8; shots = 0', "[rule] shots must be"),
        ("rule", "points = 8; shots = 1", "[rule] Add the key 'kind'"),
        ("backend", 'kind = "device"; config = "willow"', "Did you mean 'willow_pink'?"),
        ("backend", 'kind = "simulator"; trotter = { order = 3 }', "[backend.trotter] order must"),
    ],
)
def test_a_fault_is_named_with_its_place(read, table, text, message):
    with pytest.raises(ValueError, match=r"^\S*job\.toml: ") as caught:
        read(**{table: text})
    assert message in str(caught.value)
    assert str(caught.value).count("job.toml") == 1


WRONG = [
    "true",
    "-1",
    "inf",
    "1979-05-27",
    '""',
    '"~x/"',
    "[]",
    "[[]]",
    '["a", 1]',
    "{}",
    "{a = 1}",
]
KEYS = {
    "hamiltonian": (MODEL, "model sites delta field coupling periodic edges offset"),
    "problem": (f"{FILTER}; energy = 0", "kind observable state tau energy normalize part"),
    "rule": ('kind = "simpson"; points = 9; shots = 2', "kind points shots cutoff"),
    "backend": ('kind = "device"; config = "weber"', "kind config trotter test qubits twirls"),
}


@settings(max_examples=100, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.sampled_from([(table, key) for table, (_, keys) in KEYS.items() for key in keys.split()]),
    st.sampled_from(WRONG),
)
def test_any_value_is_read_or_blamed_on_its_table(read, place, value):
    table, key = place
    kept = [line for line in KEYS[table][0].split("; ") if not line.startswith(f"{key} ")]
    try:
        outcome = read(**{table: "; ".join([*kept, f"{key} = {value}"])})
    except ValueError as error:
        outcome = str(error)
    assert not isinstance(outcome, str) or (f"[{table}" in outcome and key in outcome)


def test_a_responses_operator_need_not_be_hermitian_as_a_table_either(read):
    problem = 'kind = "spectral_function"; state = "01"; energy = 0; omega = 1; eta = 1; '
    table = 'observable = { terms = "IX - 1j IY", qubit_order = "qiskit" }'
    expected = lcu.spectral_function(H, "X0 - 1j Y0", state="01", energy=0, omega=1, eta=1)
    assert read(problem=problem + table).problem.exact() == pytest.approx(expected.exact())
    with pytest.raises(ValueError, match="not Hermitian"):
        read(problem=f'kind = "thermal"; beta = 1; energy = -3; {table}')


@pytest.mark.parametrize(
    ("keys", "options"),
    [
        ("", {}),
        ("particles = 2", {"particles": 2}),
        ('state = "starting_state"', {}),
        ('state = "Neel"', {"state": "01"}),
        ('state = { value = "+-", qubit_order = "qiskit" }', {"state": "-+"}),
        (
            'state = { kind = "starting_state", layers = 1, particles = 1 }',
            {"state": lcu.starting_state(H, layers=1, particles=1)},
        ),
    ],
)
def test_the_state_may_be_left_to_the_package(read, keys, options):
    job = read(problem=f'kind = "ground_state_property"; observable = "Z0"; {keys}')
    assert job.problem.key == lcu.ground_state_property(H, "Z0", **options).key


def test_a_search_has_the_default_state_and_the_particles_of_its_problem(read):
    keys = 'observable = "Z0"; particles = 0; tau = 1; energy = { precision = 0.1 }'
    job = read(problem=f'kind = "ground_state_property"; {keys}')
    assert job.search.system == job.problem.system
    assert job.search.system.state.energy == pytest.approx(0.7)
