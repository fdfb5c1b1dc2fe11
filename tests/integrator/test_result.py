import numpy as np

from lcu_cirq.integrator.result import Estimate


def test_a_small_array_prints_its_entries():
    axes = ("observable", np.array(["Z0", "<b>"])), ("time", np.array([0.5]))
    result = Estimate(np.array([[0.25], [-1.0]]), np.array([[0.01], [0.1]]), 0.02, axes=axes)
    rows = dict(result.rows())
    assert rows["  Z0, time 0.5"] == "0.250 ± 0.010, 95% interval 0.210 to 0.290"
    assert rows["  <b>, time 0.5"] == "-1.00 ± 0.10, 95% interval -1.22 to -0.78"
    assert "<b>" not in result._repr_html_()
    assert "(1.00 - 2.00i)" in str(Estimate(np.array([1 - 2j]), np.array([0.1 + 0.1j])))
    assert len(Estimate(np.ones(100), np.ones(100)).rows()) < 10


def test_an_axis_of_two_dimensions():
    times = np.array([[1.0, 2], [3, 4]])
    rows = dict(Estimate(-times, times / 10, axes=(("time", times),)).rows())
    assert rows["  time 3"].startswith("-3.00 ± 0.30")
