"""Three generated models that need a reduction. Each is fitted, and its QUBO is then sampled by dwave-samplers."""

from collections import defaultdict

import dimod
import numpy as np
from dwave.samplers import SimulatedAnnealingSampler

import alf_ray


def portfolio(seed: int = 0, sectors: int = 15, per_sector: int = 4) -> dimod.ConstrainedQuadraticModel:
    """Build a model of the greatest return within a budget and a limit on variance, which is a quadratic constraint.

    The assets of one sector move together, so a sector adds the square of its total exposure to the variance.
    """
    random = np.random.default_rng(seed)
    assets = range(sectors * per_sector)
    own_variances = random.integers(2, 9, len(assets)).tolist()
    exposures = random.integers(1, 4, len(assets)).tolist()
    prices = random.integers(5, 15, len(assets)).tolist()
    returns = [10 + own_variances[asset] + 3 * exposures[asset] + int(random.integers(12)) for asset in assets]
    is_held = [dimod.Binary(f"asset{asset:02}") for asset in assets]

    def total_held(values: list[int], among: range = assets) -> dimod.BQM:
        return dimod.quicksum(values[asset] * is_held[asset] for asset in among)

    sector_variances = []
    for sector in range(sectors):
        members = range(sector * per_sector, (sector + 1) * per_sector)
        sector_variances.append(total_held(exposures, members) ** 2)
    variance = total_held(own_variances) + dimod.quicksum(sector_variances)

    model = dimod.ConstrainedQuadraticModel()
    model.set_objective(-total_held(returns))
    model.add_constraint(total_held(prices) <= sum(prices) // 2, label="budget")
    model.add_constraint(variance <= 5 * len(assets), label="risk")
    return model


def rota(seed: int = 0, nurses: int = 10, days: int = 7, on_duty: int = 5) -> dimod.ConstrainedQuadraticModel:
    """Build a model of the cheapest staffing of a week.

    Each nurse's day off, half a free weekend and a limit on shifts are only wishes, so they are soft constraints.
    """
    random = np.random.default_rng(seed)
    weeks = []  # for each nurse, whether they work on each day
    costs = []
    for nurse in range(nurses):
        week = [dimod.Binary((nurse, day)) for day in range(days)]
        weeks.append(week)
        costs += [int(random.integers(1, 10)) * shift for shift in week]

    model = dimod.ConstrainedQuadraticModel()
    model.set_objective(dimod.quicksum(costs))
    for day in range(days):
        model.add_constraint(dimod.quicksum(week[day] for week in weeks) == on_duty, label=f"day {day}")
    for nurse, week in enumerate(weeks):
        day_off = random.integers(days)
        saturday, sunday = week[-2:]
        model.add_constraint(week[day_off] <= 0, label=f"day off {nurse}", weight=6)
        model.add_constraint(saturday + sunday <= 1, label=f"weekend {nurse}", weight=5)
        model.add_constraint(dimod.quicksum(week) <= 4, label=f"shifts {nurse}", weight=4, penalty="quadratic")
    return model


def three_sat(seed: int = 0, variables: int = 60, clauses: int = 300) -> dimod.BinaryPolynomial:
    """Build a cubic polynomial for weighted MAX-3-SAT: minus the total weight of the satisfied clauses."""
    random = np.random.default_rng(seed)
    terms: dict[frozenset[int], int] = defaultdict(int)
    for _ in range(clauses):
        weight = int(random.integers(1, 10))
        members = random.choice(variables, 3, replace=False).tolist()

        # A clause fails if each literal is false. That is a product of x for each negated x, and 1 − x for the others.
        failure = {frozenset[int](): 1}
        for variable in members:
            is_negated = random.random() < 0.5
            if is_negated:
                failure = {factors | {variable}: sign for factors, sign in failure.items()}
            else:
                failure |= {factors | {variable}: -sign for factors, sign in failure.items()}

        # The clause adds −weight × (1 − failure).
        terms[frozenset()] -= weight
        for factors, sign in failure.items():
            terms[factors] += weight * sign
    return dimod.BinaryPolynomial(terms, "BINARY")


def success_probability(model: object, seed: int = 0) -> float:
    """Fit the model, and return the share of 200 reads that are feasible and within 5% of its optimum."""
    recipe = alf_ray.fit(model, sweeps=1000, seed=seed)
    optimum = recipe.results.optimum[0]
    qubo = recipe.qubo(model)
    samples = SimulatedAnnealingSampler().sample(qubo.bqm, num_reads=200, seed=seed, **qubo.schedule)
    reads = qubo.decode(samples)
    is_near_optimum = reads.objective <= optimum + 0.05 * abs(optimum)
    return (reads.feasible & is_near_optimum).mean()


if __name__ == "__main__":
    for example in (portfolio, rota, three_sat):
        print(f"{example.__name__}: p = {success_probability(example()):.2f}")
