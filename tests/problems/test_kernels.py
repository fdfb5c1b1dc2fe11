import cirq
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lcu_cirq as lcu
from lcu_cirq.operators import pauli
from lcu_cirq.problems.kernel import finite_box, tensor
from lcu_cirq.problems.spectrum import Spectrum
from tests import reference as ref

SPECTRUM = Spectrum(((1.0, 3.0),))
KERNELS = [
    lcu.GaussianFilter([1.5, 2.0], 0.8),
    lcu.LaplaceInverse(pole=[2.0, -1.0], eta=0.7),
    lcu.FourierInverse.for_gap(1.0, eta=0.1),
    lcu.FourierInverse(2.0, 3.0, pole=4.0, eta=0.2),
    lcu.Boltzmann([0.5, 1.5], 1.0),
    lcu.Boltzmann([0.03, 1.0], 1.0),
    lcu.Boltzmann(1.0, 1.0, truncation_error=1e-2),
]


def gauss_grid(kernel):
    """Two Gauss–Legendre panels for each coordinate, which meet where a density has its kink."""
    x, w = np.polynomial.legendre.leggauss(250)
    x, w = np.r_[x + 1, x + 3] / 4, np.r_[w, w] / 4
    box = finite_box(kernel, 1e-13)
    points = tensor(*(low + x * (high - low) for low, high in box))
    return points, tensor(*(w * (high - low) for low, high in box)).prod(axis=1)


@pytest.mark.parametrize("kernel", KERNELS, ids=lambda kernel: type(kernel).__name__)
def test_the_integral_is_the_function_within_its_truncation_bound(kernel):
    points, measure = gauss_grid(kernel)
    mass = measure * kernel.density(points)
    assert mass.sum() == pytest.approx(1)
    energies = np.linspace(1, 3, 9)
    integral = (mass * kernel.weight(points)) @ np.exp(
        -1j * np.outer(kernel.time(points), energies)
    )
    error, bound = abs(integral - kernel.exact(energies)).max(), kernel.truncation_bound(SPECTRUM)
    assert error <= np.max(bound) + 1e-10
    assert np.max(bound) <= 100 * error + 1e-6

    quantiles = kernel.inverse_cdf(np.full((1, points.shape[1]), 0.8))[0]
    assert mass @ (points < quantiles) == pytest.approx(0.8, abs=0.01)


def test_the_fourier_form_admits_that_it_fails_on_resonance():
    assert lcu.FourierInverse(8, 8, pole=2.0, eta=0.01).truncation_bound(SPECTRUM) >= 100


class Sinc(lcu.Kernel):
    """sin(H)/H, the mean of e^{−iHt} over t from −1 to 1."""

    domain = ((-1.0, 1.0),)

    def density(self, u):
        return np.full(len(u), 0.5)

    def inverse_cdf(self, x):
        return 2 * x - 1

    def weight(self, u):
        return np.ones(len(u))

    def exact(self, energies):
        return np.sinc(energies / np.pi)


@pytest.mark.parametrize("rule", [lcu.Auto(), lcu.Sobol(256, 1000), lcu.Simpson(65, 5000)])
def test_a_users_kernel_runs_through_circuits(rule):
    energies, vectors = np.linalg.eigh(ref.matrix(ref.LOPSIDED, 4))
    function = vectors * (np.sin(energies) / energies) @ vectors.conj().T
    expected = (ref.matrix(ref.Z[0], 4) @ function)[9, 9] / function[9, 9]
    above, below = (lcu.trace(ref.LOPSIDED, f, state="1001") for f in (["Z0", Sinc()], [Sinc()]))
    ref.assert_agrees(lcu.estimate(above / below, rule, seed=1), expected)


def test_a_misshapen_kernel_is_refused():
    class Broken(Sinc):
        def density(self, u):
            return u

    with pytest.raises(ValueError, match=r"Broken\.density"):
        lcu.trace("Z0", [Broken()], state="0")


strings = st.dictionaries(st.integers(0, 3), st.sampled_from("XYZ")).map(
    lambda letters: tuple(sorted(letters.items()))
)


def as_cirq(string):
    return cirq.PauliString({ref.Q[qubit]: letter for qubit, letter in string})


@given(strings, strings)
def test_products_of_strings_are_cirqs(left, right):
    phase, product = pauli.multiply(left, right)
    assert as_cirq(left) * as_cirq(right) == phase * as_cirq(product)


@given(st.lists(st.tuples(strings, st.floats(-2, 2)), min_size=1, max_size=8))
def test_the_spectral_bounds_hold(terms):
    h = sum((c * as_cirq(string) for string, c in terms), ref.CONSERVING)
    spectrum = lcu.amplitude(h, state="0000", time=1).spectrum
    energies = np.linalg.eigvalsh(ref.matrix(h, 4))
    assert spectrum.low - 1e-9 <= energies[0]
    assert energies[-1] <= spectrum.high + 1e-9
