import json
import types

import attrs
import cirq
import cirq_google
import pytest
from cirq_google.cloud import quantum
from cirq_google.engine import util, virtual_engine_factory

import lcu_cirq as lcu
from lcu_cirq.backends import device_backend
from lcu_cirq.cli.main import main
from lcu_cirq.engine.config import DeviceConfig
from lcu_cirq.engine.device import describe_device

REAL = DeviceConfig(processor="lab", shot_budget=10, engine={"project": "p"})
SPEC = virtual_engine_factory.create_device_spec_from_processor_id("willow_pink")
SHIPPED = cirq_google.engine.load_median_device_calibration("willow_pink")
RENAMED = {
    "zero_error": "single_qubit_p00_error",
    "one_error": "single_qubit_p11_error",
    "sq_rb_pauli_error": "single_qubit_rb_pauli_error_per_gate",
    "cz_inferred_gate_error_pauli": "two_qubit_parallel_cz_gate_xeb_pauli_error_per_cycle",
}
A, B = cirq.q(6, 6), cirq.q(6, 7)


def todays():
    return {new: dict(SHIPPED[old]) for new, old in RENAMED.items()}


def engine(default, **named):
    """Offers configs and nothing else: no current calibration, and no way to submit."""

    def get_config(revision, name):
        figures = named.get(f"{name}_{type(revision).__name__}_{revision.id}") if name else default
        message = figures and quantum.QuantumProcessorConfig(
            name="projects/p/processors/lab/configSnapshots/monday/configs/c",
            device_specification=util.pack_any(SPEC),
            characterization=util.pack_any(cirq_google.Calibration(metrics=figures).to_proto()),
        )
        return message and cirq_google.engine.ProcessorConfig(
            quantum_processor_config=message, processor=processor
        )

    processor = types.SimpleNamespace(get_config=get_config)
    return types.SimpleNamespace(get_processor=lambda _: processor)


def test_todays_names_give_the_stated_errors():
    figures = todays()
    figures["cz_inferred_gate_error_pauli"] = {(B, A): [0.0123]}
    figures["sq_rb_pauli_error_ERR"] = {(A,): [0.2]}
    model = describe_device(REAL, engine(figures))
    assert (len(model.graph), len(model.graph.edges), model.snapshot) == (105, 1, "monday")
    assert model.two_qubit_error(A, B) == 0.0123
    assert model.readout_error[A] == (*figures["zero_error"][A,], *figures["one_error"][A,])
    (stated,) = figures["sq_rb_pauli_error"][A,]
    assert model.one_qubit_error[A] == pytest.approx(stated, rel=1e-3)
    assert model.idle_error(A, model.one_qubit_ns) == pytest.approx(stated, rel=1e-2)


def test_the_old_names_give_cirqs_own_noise():
    ours = describe_device(REAL, engine(dict(SHIPPED))).noise_properties
    assert ours == cirq_google.noise_properties_from_calibration(
        SHIPPED, gate_times_ns=ours.gate_times_ns
    )


@pytest.mark.parametrize(("key", "kind"), [("run_name", "Run"), ("snapshot_id", "Snapshot")])
def test_the_named_config_is_the_one_described(key, kind):
    mine = todays()
    del mine["one_error"][A,]
    config = attrs.evolve(REAL, engine={"project": "p", "device_config": "mine", key: "x"})
    model = describe_device(config, engine(todays(), **{f"mine_{kind}_x": mine}))
    assert (A in model.graph, len(model.graph)) == (False, 104)
    with pytest.raises(ValueError, match="no config 'mine'"):
        describe_device(config, engine(todays()))


@pytest.mark.parametrize("value", [[float("nan")], [-1.0], ["failed"], []])
def test_a_qubit_without_a_number_is_left_out(value):
    figures = todays()
    figures["sq_rb_pauli_error"][A,] = value
    assert set(describe_device(REAL, engine(figures)).graph) == {
        q for (q,) in figures["one_error"] if q != A
    }


def test_a_qubit_needs_no_figure_for_its_decoherence():
    figures = {name: dict(values) for name, values in SHIPPED.items()}
    del figures["single_qubit_rb_incoherent_error_per_gate"][A,]
    assert len(describe_device(REAL, engine(figures)).graph) == 105


def test_a_missing_metric_is_assumed_with_a_warning():
    figures = todays()
    figures["p11"] = figures.pop("one_error")
    with pytest.warns(lcu.AccuracyWarning, match="no one_error.*p11"):
        assert len(describe_device(REAL, engine(figures)).graph) == 105


def test_unknown_names_are_listed_and_can_be_mapped():
    figures = {f"new_{name}": values for name, values in todays().items()}
    with pytest.raises(ValueError, match=r"new_one_error, new_sq_rb.*\[metrics\]"):
        describe_device(REAL, engine(figures))
    mapping = {
        "two_qubit_error": "new_cz_inferred_gate_error_pauli",
        "one_qubit_error": "new_sq_rb_pauli_error",
        "zero_error": "new_zero_error",
        "one_error": 0.02,
    }
    mapped = attrs.evolve(REAL, metrics=mapping, limits={"reservation": True})
    model, known = describe_device(mapped, engine(figures)), describe_device(REAL, engine(todays()))
    assert model.two_qubit_error(A, B) == known.two_qubit_error(A, B)
    assert model.readout_error[B] == (known.readout_error[B][0], 0.02)
    # So a stored run resumes after the names have changed.
    assert lcu.DeviceBackend(mapped).identity == lcu.DeviceBackend(REAL).identity
    with pytest.raises(ValueError, match=r"'typo'.*new_zero_error"):
        describe_device(attrs.evolve(REAL, metrics=mapping | {"t1_us": "typo"}), engine(figures))


def test_a_config_outlives_the_qubits_that_it_names():
    figures = todays()
    del figures["zero_error"][A,]
    config = attrs.evolve(REAL, qubits=[A, B, (5, 7)], avoid_qubits=[(40, 40)])
    with pytest.warns(lcu.AccuracyWarning) as caught:
        assert set(describe_device(config, engine(figures)).graph) == {B, cirq.q(5, 7)}
    assert "[[6, 6]]" in str(caught[0].message)
    assert "[40, 40]" in str(caught[1].message)


def test_check_shows_what_the_processor_offers(tmp_path, monkeypatch, capsys):
    figures = todays()
    figures["one_error"][A,] = [0.7]
    monkeypatch.setattr(device_backend, "real_engine", lambda _: engine(figures))
    path = tmp_path / "lab.toml"
    path.write_text('processor = "lab"\nshot_budget = 12345\n[engine]\nproject = "p"')
    assert main(["check", str(path), "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert (len(found["qubits"]), found["unusable_qubits"]) == (104, [[6, 6]])
    assert (found["shot_budget"], found["limits"]["shots_per_job"]) == (12345, 1_500_000)
    (entry,) = (q for q in found["qubits"] if q["qubit"] == [6, 7])
    assert [entry["one_error"]] == figures["one_error"][B,]
    assert main(["check", str(path)]) == 0
    text = capsys.readouterr().out
    assert all(part in text for part in ("104 of 105", "monday", "12,345", "5 minutes"))
