import subprocess
import sys

import attrs
import cirq
import pytest

from lcu_cirq.engine.config import DeviceConfig, Limits, load_config, shipped_configs


def test_shipped_configs_load():
    configs = {name: load_config(name) for name in shipped_configs()}
    assert {n: (c.processor, c.two_qubit_gate, c.noise, c.is_real) for n, c in configs.items()} == {
        "engine_template": ("your-processor-id", "cz", True, True),
        "grid": ("grid", "cz", True, False),
        "noiseless": ("willow_pink", "cz", False, False),
        "rainbow": ("rainbow", "sqrt_iswap", True, False),
        "weber": ("weber", "sqrt_iswap", True, False),
        "willow_pink": ("willow_pink", "cz", True, False),
    }
    assert configs["engine_template"].limits == Limits()


def test_a_file_as_windows_saves_it_equals_the_config_in_code(tmp_path):
    text = 'processor = "weber"\r\nshot_budget = 1e6\r\navoid_qubits = [[4, 5]]\r\n'
    (tmp_path / "mine.toml").write_text(text, encoding="utf-8-sig", newline="")
    config = load_config(tmp_path / "mine.toml")
    assert config == DeviceConfig(processor="weber", shot_budget=10**6, avoid_qubits=[cirq.q(4, 5)])
    with pytest.raises(attrs.exceptions.FrozenInstanceError):
        config.noise = False


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("nosie = false", "Did you mean 'noise'"),
        ('noise = "no"', "true or false"),
        ('shot_budget = "500"', "Leave out the quotes"),
        ('two_qubit_gate = "CZ"', "no calibration for 'cz'"),
        ('api_key = "x"', "credential"),
        ('shot_budget = 5\n[engine]\nproject = "p"\naccess_token = "x"', "credential"),
        ('[engine]\nproject = "p"', "needs a shot_budget"),
        ('[engine]\nproject = "p"\nshot_budget = 5', "above the first table"),
        ('shot_budget = 5\n[engine]\nproject = "p"\nrun_name = "r"', "together"),
        ('two_qubit_gate = "cz"', "no calibration for 'cz'"),
        ("shot_budget = true", "whole number"),
        ("qubits = [4, 5]", "row, column"),
        ("qubits = [[4, 5]]\navoid_qubits = [[4, 5]]", "both"),
        ("avoid_couplers = [[4, 5], [4, 6]]", "row, column"),
        ("[limits]\nmoment = 4", "Did you mean 'moments'"),
        ("[limits]\ncircuit_us = nan", "positive"),
        ("reservation = true", "into the .limits. table"),
        ("[metrics]\nzero_error = 0.9", "name in quotes, or a probability"),
        ("[metrics]\nzero_error = 0.01", "Only a real processor"),
        ("limits = 4", "table"),
        ("[grid]\nrows = 2", "Add columns"),
    ],
)
def test_bad_keys_are_explained(tmp_path, text, message):
    (tmp_path / "bad.toml").write_text(f'processor = "weber"\n{text}\n')
    with pytest.raises(ValueError, match=f"bad.toml.*{message}"):
        load_config(tmp_path / "bad.toml")


def test_misspelt_names_get_a_suggestion():
    with pytest.raises(ValueError, match="Did you mean 'willow_pink'"):
        load_config("willow-pink")
    with pytest.raises(ValueError, match="Did you mean 'weber'"):
        DeviceConfig(processor="Webber")


def test_configs_load_without_cirq_google():
    code = (
        "import sys; from lcu_cirq.engine.config import load_config; load_config('weber');"
        "sys.exit('cirq_google' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
