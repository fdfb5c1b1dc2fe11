"""Which circuits a problem needs: its traces grouped into integrals, and their words covered."""

import math
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence

import attrs
import numpy as np

from lcu_cirq.backends import cones
from lcu_cirq.backends.backend import Backend
from lcu_cirq.backends.circuit_backend import CircuitBackend
from lcu_cirq.backends.cones import Cones
from lcu_cirq.backends.cover import Cover
from lcu_cirq.backends.stepping import FINEST_PRECISION
from lcu_cirq.circuits.interference import Recipe, middle_string
from lcu_cirq.integrator.nodes import Integral
from lcu_cirq.integrator.rule import Rule
from lcu_cirq.operators.pauli import Word
from lcu_cirq.problems import polynomials
from lcu_cirq.problems.kernels import BoltzmannMoments
from lcu_cirq.problems.problem import Problem
from lcu_cirq.problems.spectrum import Spectrum
from lcu_cirq.problems.trace import Trace
from lcu_cirq.rounds.round import Contribution, Measurement


@attrs.frozen(eq=False)
class Group:
    """Traces with the same kernels, which share their nodes, and what each word adds to them.

    Attributes:
        moments: Takes the place of their Boltzmann kernel, if polynomials in H have joined it.
    """

    traces: list[Trace] = attrs.field(factory=list)
    words: dict[Word, list[Contribution]] = attrs.field(factory=dict)
    moments: BoltzmannMoments | None = None

    def integral(self, problem: Problem) -> Integral:
        own = integral_of(self.traces, problem)
        return own if self.moments is None else attrs.evolve(own, slots=((self.moments,),))


def hosts(problem: Problem) -> dict[int, int]:
    """For each denominator that is some numerator without its operators, that numerator."""
    traces = problem.traces
    return {
        below: above
        for above, below in reversed(problem.quotients)
        if below is not None and traces[below].normalises(traces[above])
    }


def bare_word(trace: Trace) -> Word:
    """The trace's evolutions with nothing between them."""
    return ((),) * len(trace.operators)


def groups_of(problem: Problem, hosted: Mapping[int, int], joins: bool = False) -> list[Group]:
    """One for each integral. A `hosted` denominator is read on the nodes of its numerator.

    With `joins`, a thermal observable that is a polynomial in H becomes part of the kernel.
    """
    traces, groups = problem.traces, defaultdict[object, Group](Group)
    for number, trace in enumerate(traces):
        host = hosted.get(number, number)
        # The two sides of a lone ratio keep their own nodes, which may have other symmetries.
        group = groups[traces[host].kernels_key if problem.others else host]
        if number not in hosted:
            group.traces.append(trace)
        for word, coefficient in trace.words.items():
            added = Contribution(number, coefficient, trace.real, phase=trace.phase)
            own = bare_word(traces[host]) if number in hosted else word
            group.words.setdefault(own, []).append(added)
    return [_joined(group, problem) if joins else group for group in groups.values()]


def _joined(group: Group, problem: Problem) -> Group:
    traces = problem.traces
    numbers = sorted({added.trace for own in group.words.values() for added in own})
    found = {n: own for n in numbers if (own := polynomials.in_kernel(traces[n])) is not None}
    if not found:
        return group
    first = traces[min(found)]
    degree = max(map(len, found.values())) - 1
    moments = BoltzmannMoments.of(first.kernels[0], degree, problem.spectrum.high)  # type: ignore[arg-type]
    words: dict[Word, list[Contribution]] = defaultdict(list)
    for n, own in found.items():
        trace, polynomial = traces[n], np.array([*map(np.multiply, own, moments.peak)])
        words[bare_word(trace)].append(
            Contribution(n, trace.scale, trace.real, phase=trace.phase, polynomial=polynomial)
        )
    for word, contributions in group.words.items():
        for added in contributions:
            if added.trace not in found:
                words[word].append(attrs.evolve(added, polynomial=np.ones(1)))
    return Group(group.traces, dict(words), moments)


def integral_of(traces: Sequence[Trace], problem: Problem) -> Integral:
    """What a rule is given for traces with the same kernels."""
    values = max(math.prod(trace.shape) for trace in traces)
    if not traces[0].retarded:
        return Integral(
            traces[0].slots,
            problem.spectrum,
            mirror_symmetric=all(trace.mirror_symmetric for trace in traces),
            time_reversible=all(trace.time_reversible for trace in traces),
            values=values,
        )
    fastest = max(trace.fastest_frequency for trace in traces)
    gains = []
    for trace in traces:
        sizes = np.abs(list(trace.words.values()))
        gains.append(np.linalg.norm(sizes, axis=0).max() / (sizes.max() or 1))
    return Integral(
        traces[0].slots[1:],
        Spectrum(((-fastest, fastest),)),
        values=values,
        retarded=True,
        noise_gain=max(*gains, 1.0),
    )


def light_cones(problem: Problem, rule: Rule, backend: Backend, seed: int) -> Cones | None:
    """The direct tests of a problem that needs no others, on a backend that runs circuits."""
    if not isinstance(backend, CircuitBackend) or not all(trace.direct for trace in problem.traces):
        return None
    times, typical, precisions = [], [], []
    for group in groups_of(problem, {}):
        integral, kernel = integral_of(group.traces, problem), group.traces[0].kernels[-1]
        precision = rule.precision(integral)
        if integral.retarded:
            integral = attrs.evolve(integral, precision_floor=backend.precision_floor)
            nodes = rule.nodes(integral, seed)
            times.append(nodes.times[:, 0])
            typical.append(np.average(times[-1], weights=nodes.largest(abs(nodes.weights))))
            precisions.append(precision * integral.noise_gain)
        else:
            times.append(abs(kernel.atoms))  # type: ignore[arg-type]
            typical.append(times[-1].max())
            # Listed times share a total of shots out.
            precisions.append(
                precision * math.sqrt(math.prod(kernel.shape) if rule.round_budget else 1)
            )
    words = dict.fromkeys(word for trace in problem.traces for word in trace.words)
    precision = max(min(precisions), FINEST_PRECISION)
    wanted = cones.Wanted(np.unique(np.concatenate(times)), float(max(typical)), precision)
    return cones.plan(problem.system, list(words), wanted, backend)


def choose(
    problem: Problem, backend: Backend, widest: int, given: Cover | None = None, joins: bool = False
) -> tuple[list[Group], list[Measurement], list[Recipe]]:
    """The integrals, and the measurements on them, each with its circuit, if not `given`."""
    hosted = hosts(problem)
    while True:
        groups = groups_of(problem, hosted, joins)
        covers = list(_covers(problem, groups, backend, widest, given))
        # A denominator that would need circuits of its own is cheaper on nodes of its own.
        shared = {
            added.trace
            for group, cover in zip(groups, covers, strict=True)
            for rows in cover.values()
            for word in (rows if len(rows) > 1 or group.moments else ())
            for added in group.words[word]
        }
        if hosted.keys() <= shared:
            break
        hosted = {below: above for below, above in hosted.items() if below in shared}
    measurements = [
        measurement
        for index, (group, cover) in enumerate(zip(groups, covers, strict=True))
        for measurement in served(
            group, [Measurement(r.word, (), index, (*rows.items(),)) for r, rows in cover.items()]
        )
    ]
    return groups, measurements, [recipe for cover in covers for recipe in cover]


def _covers(
    problem: Problem, groups: Sequence[Group], backend: Backend, widest: int, given: Cover | None
) -> Iterator[Cover]:
    """Each group's part of one cover of all the words, so that they share their Trotter step."""
    system = problem.system
    whole = given or backend.cover(
        system, list({w: 0 for group in groups for w in group.words}), widest
    )
    for group in groups:
        own = {
            recipe: {word: row for word, row in rows.items() if word in group.words}
            for recipe, rows in whole.items()
            if any(w == recipe.word or middle_string(system, w) for w in rows.keys() & group.words)
        }
        read = {word for rows in own.values() for word in rows}
        if missing := [word for word in group.words if word not in read]:
            own |= backend.cover(system, missing, widest)
        yield own


def served(group: Group, measurements: Collection[Measurement]) -> Iterator[Measurement]:
    """The measurements with the group's contributions. Those that read one word average it."""
    reads = [{w: row for w, row in m.rows.items() if w in group.words} for m in measurements]
    readers = Counter(word for rows in reads for word in rows)
    # The shots of a circuit go by the words that not every circuit reads, so the shares do too.
    sizes = []
    for rows in reads:
        own = ((word, added) for word in rows if any(word) for added in group.words[word])
        sizes.append(math.hypot(1e-150, *(abs(c.coefficient).max() / readers[w] for w, c in own)))
    totals: dict[Word, float] = defaultdict(float)
    for rows, size in zip(reads, sizes, strict=True):
        for word in rows:
            totals[word] += size
    for measurement, rows, size in zip(measurements, reads, sizes, strict=True):
        contributions = tuple(
            attrs.evolve(added, coefficient=size / totals[word] * added.coefficient, row=row)
            for word, row in rows.items()
            for added in group.words[word]
        )
        yield attrs.evolve(
            measurement, contributions=contributions, reads=tuple(measurement.rows.items())
        )
