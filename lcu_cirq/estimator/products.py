"""What a derivative misses of a product's error.

If f and g are off by at most δf and δg, then f g is off by at most |f| δg + |g| δf + δf δg. The
derivative gives the first two terms, with their covariance. The last is all that is left where both
factors are near zero.
"""

import attrs
import numpy as np

from lcu_cirq.estimator.weighing import WeighedCounts
from lcu_cirq.integrator.result import QUANTILE, Estimate, by_parts
from lcu_cirq.integrator.smooth import Quotients
from lcu_cirq.problems.problem import terms_of


@np.errstate(invalid="ignore")
def with_second_order(result: Estimate, counts: WeighedCounts) -> Estimate:
    """The result with δf δg in its shot noise, so that its 95% interval holds those of f and g."""
    summary, missed = counts.data.summary, np.zeros(np.shape(result.value))
    for term in terms_of(summary.quotients, summary.products):
        # The product so far, and its errors of the first order and of all higher ones.
        value, first, higher = np.ones(()), np.zeros(()), np.zeros(())
        for quotient in term if len(term) > 1 else ():
            own = counts.estimate(Quotients((quotient,), counts.totals, 0 * missed), True)
            size, error = abs(own.value), QUANTILE * abs(own.stderr) + abs(own.bias)
            higher = higher * (size + error) + first * error
            value, first = value * size, first * size + value * error
        missed = missed + higher
    added = by_parts(missed / QUANTILE, missed / QUANTILE, not summary.is_real)
    budget = attrs.evolve(result.budget, shot_noise=result.budget.shot_noise + added)
    return attrs.evolve(result, stderr=result.stderr + added, budget=budget)
