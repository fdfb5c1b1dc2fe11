"""Spreads a round's readings over random gauges, and over the folded copies of their circuits."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

import attrs
import numpy as np

from lcu_cirq.circuits.interference import Recipe
from lcu_cirq.mitigation.calibration import FOLDED
from lcu_cirq.mitigation.extrapolation import BALANCED_SET
from lcu_cirq.mitigation.folding import BLOCKS_PER_PART
from lcu_cirq.rounds.request import Request

# At 100 CZ on Willow the mean of a balanced set scatters by 0.015, as 4,000 shots do.
_SHOTS_A_SET = 4000
_SETS_WITHOUT_SHOTS = 8
_MOST_POINTS = 1024  # A sweep has some six values a gate at each.
# The folded readings count 1/λ as much as the plain ones, and their signal is fainter.
_FOLDED_SHARE = 0.75
_SETS_FOR_SCATTER = 4  # The heaviest reading of a circuit has at least these.
_SHOTS_A_GAUGE = 100  # A lone gauge leaves a coherent error about as large as their noise.


def in_gauges(
    requests: Sequence[Request], parts: Mapping[Recipe, int], twirls: int | None, paired: bool
) -> list[Request]:
    """The requests with each reading in several gauges, and the folded copies that they need.

    Args:
        requests: Those that measure, with a point for each reading, and their references.
        parts: Into how many parts each circuit's layers are folded, or 0.
        twirls: The gauges for each reading. By default they follow its shots.
        paired: Whether every reading comes with its other quadrature.
    """
    # Sets and the shots of each grow alike, so that neither cost nor noise runs away.
    shots_a_set = max(8 * math.isqrt(sum(request.shots for request in requests)), _SHOTS_A_SET)
    size = 1 if twirls and (twirls % BALANCED_SET or twirls == BALANCED_SET) else BALANCED_SET

    def sets_for(shots: np.ndarray, least: int) -> np.ndarray:
        if twirls:
            return np.full(len(shots), twirls // size)
        sets = np.where(shots, np.rint(shots / shots_a_set), _SETS_WITHOUT_SHOTS).astype(int)
        sets[shots.argmax()] = max(sets.max(), least)
        return sets.clip(1, _MOST_POINTS // size)

    circuits: dict[tuple, dict[tuple, list[Request]]] = defaultdict(lambda: defaultdict(list))
    for request in requests:
        # A sweep's points share their shots out evenly, so a check does not join its reading.
        role = request.measurement, bool(request.value_factors.any())
        circuits[request.recipe, request.calibrates][role].append(request)

    spread, first = list[Request](), 0
    for (recipe, calibrates), roles in circuits.items():
        joined, shots = [], []
        for members in roles.values():
            joined.append(_numbered(Request.joined(members), first, paired or bool(calibrates)))
            shots += [np.full(r.points, r.repetitions or 0) for r in members]
            first += 2 * joined[-1].points
        wanted, ends = np.concatenate(shots), np.cumsum([r.points for r in joined])[:-1]
        sets = sets_for(wanted, _SETS_FOR_SCATTER)
        for own in zip(joined, np.split(size * sets, ends), np.split(wanted, ends), strict=True):
            spread += _sweeps(*own, balanced=size > 1)
        if calibrates or not (count := parts[recipe]):
            continue
        every, wanted = _as_calibration(Request.joined(joined)), _FOLDED_SHARE * wanted
        sets = sets_for(wanted, _SETS_FOR_SCATTER + count)
        assert every.readings is not None
        _, pair = np.unique(every.readings // 2, return_inverse=True)
        most = np.zeros(len(sets), dtype=int)
        np.maximum.at(most, pair, sets)
        sets = np.full(len(sets), max(sets[0], 2 * count)) if twirls else most[pair]
        for part in range(count):
            # A reading with fewer sets than there are parts takes its turn at them.
            own_sets = np.where(sets < count, (part - pair) % count < sets, -(-sets // count))
            own_shots = wanted / np.minimum(sets, count)
            rows = np.flatnonzero(own_sets)
            copy = attrs.evolve(every.rows(rows), fold=(part, count, BLOCKS_PER_PART))
            spread += _sweeps(copy, size * own_sets[rows], own_shots[rows], balanced=size > 1)
    return spread


def in_lone_gauges(requests: Sequence[Request], twirls: int | None) -> list[Request]:
    """The requests with each reading in independent gauges: at least two, for their scatter."""
    shots = max(math.isqrt(sum(request.shots for request in requests)) // 2, _SHOTS_A_GAUGE)
    wanted = ((r.repetitions or 0) // shots for r in requests)
    return [
        request.repeated(twirls or min(max(count, 2), _MOST_POINTS))
        for request, count in zip(requests, wanted, strict=True)
    ]


def _numbered(request: Request, first: int, paired: bool) -> Request:
    numbers = 2 * np.arange(request.points)
    if paired:
        picks = () if request.chosen is None else request.chosen.T
        _, pair = np.unique(np.stack([request.nodes, *picks]), axis=1, return_inverse=True)
        numbers = 2 * pair + (request.phases < np.bincount(pair, request.phases)[pair] / 2)
    return attrs.evolve(request, readings=first + numbers)


def _as_calibration(request: Request) -> Request:
    nothing = np.zeros(request.points)
    return attrs.evolve(
        request, measurement=None, calibrates=FOLDED, value_factors=nothing, bias_factors=nothing
    )


def _sweeps(
    request: Request, gauges: np.ndarray, shots: np.ndarray, balanced: bool
) -> Iterator[Request]:
    """Each reading in its number of gauges, with about its `shots` in all of them together."""
    batch = (np.cumsum(gauges) - gauges) // _MOST_POINTS
    for rows in np.split(np.arange(len(batch)), np.flatnonzero(np.diff(batch)) + 1):
        repetitions = math.ceil(shots[rows].sum() / gauges[rows].sum()) or None
        spread = request.rows(rows).spread(gauges[rows])
        yield attrs.evolve(spread, repetitions=repetitions, balanced=balanced)
