"""What several tests of `fit` read from a recipe."""

from dwave.samplers import SimulatedAnnealingSampler
from scipy import stats

FRESH_READS = 512  # on which a fit with the default reads reports


def only_row(recipe):
    """Return the results of a recipe that was fitted on one model."""
    [row] = recipe.results.itertuples()
    return row


def reads_on_another_annealer(qubo, count):
    """Anneal the QUBO with dwave-samplers on the recipe's schedule, and return the decoded reads."""
    samples = SimulatedAnnealingSampler().sample(qubo.bqm, num_reads=count, seed=1, **qubo.schedule)
    return qubo.decode(samples)


def assert_same_success_rate(row, succeeded):
    """Check that the fit's fresh reads and these other reads could have one success rate."""
    fresh_successes = round(FRESH_READS * row.success_probability)
    table = [
        [fresh_successes, FRESH_READS - fresh_successes],
        [succeeded.sum(), len(succeeded) - succeeded.sum()],
    ]
    assert stats.fisher_exact(table).pvalue > 1e-3
