"""The momenta of a list of observables that are waves along a chain. They only label the values."""

import numpy as np

from lcu_cirq.operators.operators import Operator

_PREFIX = "q = "
_MISFIT = 1e-3  # Coefficients that were written out to four digits pass.


def labelled(entries: Operator, labels: np.ndarray | None) -> np.ndarray | None:
    """Each entry's momentum if all are different waves Σⱼ cⱼ σⱼ, and otherwise `labels`."""
    strings = entries.paulis
    if labels is None or len(labels) < 2 or len(strings) < 4 or set(map(len, strings)) != {1}:
        return labels
    sites, letters = zip(*(string[0] for string in strings), strict=True)
    if len(set(letters)) > 1 or np.ptp(np.diff(sites)):
        return labels
    momenta = [_momentum(row) for row in entries.coefficients.reshape(len(sites), -1).T]
    texts = [f"{_PREFIX}{round(q, 3) + 0.0:g}" for q in momenta if q is not None]
    return np.array(texts) if len(set(texts)) == len(labels) else labels


def momenta_of(labels: np.ndarray) -> np.ndarray | None:
    """The momenta in the labels that `labelled` gave, if it found any."""
    if not all(text.startswith(_PREFIX) for text in labels):
        return None
    return np.array([float(text.removeprefix(_PREFIX)) for text in labels])


def _momentum(c: np.ndarray) -> float | None:
    """A running wave has cⱼ₊₁ = e^{iq} cⱼ, and a standing one cⱼ₊₁ + cⱼ₋₁ = 2 cos q · cⱼ."""
    if not c[1:-1].any():
        return None
    allowed = _MISFIT * abs(c).max()
    q = np.angle(np.vdot(c[:-1], c[1:]))
    if abs(c[1:] - np.exp(1j * q) * c[:-1]).max() < allowed:
        return float(np.pi if np.isclose(q, -np.pi) else q)
    inner, outer = c[1:-1], (c[2:] + c[:-2]) / 2
    q = np.arccos(np.clip((np.vdot(inner, outer) / np.vdot(inner, inner)).real, -1, 1))
    return float(q) if abs(outer - np.cos(q) * inner).max() < allowed else None
