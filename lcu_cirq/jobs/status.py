"""How far a stored run has come."""

import os

import attrs

from lcu_cirq.integrator.cost import Cost
from lcu_cirq.integrator.display import Tabular
from lcu_cirq.integrator.result import Estimate
from lcu_cirq.integrator.rule import Rule
from lcu_cirq.run.integrate import integrate
from lcu_cirq.run.methods import method_for
from lcu_cirq.store.store import read


@attrs.frozen(eq=False, repr=False)
class Status(Tabular):
    """A store at one moment.

    Attributes:
        description: The job in words, by topic.
        rule: The rule that the job was last run with.
        seed: The seed that reproduces the run.
        done: The batches, circuits and shots that have arrived.
        planned: Those of all rounds so far. A rule with a tolerance may add more.
        finished_rounds: How many rounds have all their counts.
        rounds: How many are planned so far.
        is_finished: Whether running the job again with `rule` would spend nothing.
        submitted_shots: The shots of all engine jobs, failed and open ones included.
        versions: Those of the packages that last ran the job.
        estimate: From the finished rounds; None until there is one.
    """

    description: dict[str, str]
    rule: Rule
    seed: int
    done: Cost
    planned: Cost
    finished_rounds: int
    rounds: int
    is_finished: bool
    submitted_shots: int
    versions: dict[str, str]
    estimate: Estimate | None

    def rows(self) -> list[tuple[str, str]]:
        rows = [
            *self.description.items(),
            ("rule", repr(self.rule)),
            ("seed", str(self.seed)),
            ("versions", ", ".join(map(" ".join, self.versions.items()))),
            ("state", "finished" if self.is_finished else "unfinished"),
            ("rounds", f"{self.finished_rounds} of {self.rounds}"),
        ]
        for name in "batches", "circuits", "shots":
            if planned := getattr(self.planned, name):
                rows.append((name, f"{getattr(self.done, name):,} of {planned:,}"))
        if self.submitted_shots:
            rows.append(("submitted shots", f"{self.submitted_shots:,}"))
        if self.estimate is None:
            rows.append(("estimate", "none yet: part of a round is only part of the integral"))
        else:
            costs = self.estimate.cost.rows()
            rows += [row for row in self.estimate.rows() if row not in costs]
        # The text comes from a file, and must not steer the terminal.
        return [(_printable(name), _printable(value)) for name, value in rows]


def status(path: str | os.PathLike[str]) -> Status:
    """The progress of the run in a store, and its estimate so far. The run may be going on.

    Args:
        path: The file that was given as `store`.

    Returns:
        A `Status`, which prints as the table of `lcu-cirq status`.

    Raises:
        StoreError: If the file is missing or damaged, or comes from a later release.

    Examples:
        >>> import tempfile
        >>> import lcu_cirq as lcu
        >>> from lcu_cirq.jobs.status import status
        >>> problem = lcu.amplitude("Z0", state="0", time=1)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     _ = lcu.estimate(problem, None, lcu.ExactBackend(), store=f"{folder}/run.db")
        ...     now = status(f"{folder}/run.db")
        >>> now.is_finished, now.done.shots
        (True, 1000000)
    """
    contents = read(path)
    data, rule = contents.data, contents.data.rule
    is_finished = len(data.finished_rounds) == len(data.rounds)
    is_finished = is_finished and not method_for(data.summary.settings).next_rules(rule, data)
    # An unfinished run has not fallen short of its tolerance, so its first round's rule stands in.
    so_far = data if is_finished else attrs.evolve(data, rule=data.rounds[0].rule)
    return Status(
        description=contents.description,
        rule=rule,
        seed=data.seed,
        done=data.cost,
        planned=Cost.total(cost for planned in data.rounds for cost in planned.costs),
        finished_rounds=len(data.finished_rounds),
        rounds=len(data.rounds),
        is_finished=is_finished,
        submitted_shots=sum(contents.submissions.values()),
        versions=contents.starts[-1].versions,
        estimate=integrate(so_far) if data.finished_rounds else None,
    )


def _printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in str(text))
