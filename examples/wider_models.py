"""Three generated models that need a reduction. Each is fitted, and its QUBO is then sampled by dwave-samplers."""

import itertools

import dimod
import numpy as np
from dwave.samplers import SimulatedAnnealingSampler

import alf_ray


def portfolio(seed: int = 0, sectors: int = 15, per_sector: int = 4) -> dimod.ConstrainedQuadraticModel:
    """The most return within a budget and a limit on variance. Assets of one sector move together."""
    random, model = np.random.default_rng(seed), dimod.ConstrainedQuadraticModel()
    hold = list(dimod.Binaries(f"asset{i:02}" for i in range(sectors * per_sector)))
    own, exposure, price = (random.integers(low, high, len(hold)).tolist() for low, high in [(2, 9), (1, 4), (5, 15)])
    gains = [10 + risk + 3 * beta + int(random.integers(12)) for risk, beta in zip(own, exposure, strict=True)]

    def total(values: list[int], assets: range = range(len(hold))) -> dimod.BQM:
        return dimod.quicksum(values[i] * hold[i] for i in assets)

    by_sector = (total(exposure, range(first, first + per_sector)) ** 2 for first in range(0, len(hold), per_sector))
    model.set_objective(-total(gains))
    model.add_constraint(total(price) <= sum(price) // 2, label="budget")
    model.add_constraint(total(own) + dimod.quicksum(by_sector) <= 5 * len(hold), label="risk")
    return model


def rota(seed: int = 0, nurses: int = 10, days: int = 7, on_duty: int = 5) -> dimod.ConstrainedQuadraticModel:
    """The cheapest staffing of a week. Days off, a limit on shifts and half the weekend free are only wishes."""
    random, model = np.random.default_rng(seed), dimod.ConstrainedQuadraticModel()
    works = [[dimod.Binary((nurse, day)) for day in range(days)] for nurse in range(nurses)]
    model.set_objective(dimod.quicksum(int(random.integers(1, 10)) * shift for week in works for shift in week))
    for day in range(days):
        model.add_constraint(dimod.quicksum(week[day] for week in works) == on_duty, label=f"day {day}")
    for nurse, week in enumerate(works):
        model.add_constraint(week[random.integers(days)] <= 0, label=f"day off {nurse}", weight=6)
        model.add_constraint(week[-2] + week[-1] <= 1, label=f"weekend {nurse}", weight=5)
        model.add_constraint(dimod.quicksum(week) <= 4, label=f"shifts {nurse}", weight=4, penalty="quadratic")
    return model


def three_sat(seed: int = 0, variables: int = 60, clauses: int = 300) -> dimod.BinaryPolynomial:
    """Minus the weight of the satisfied clauses. A clause fails where the product of its negated literals is 1."""
    random, terms = np.random.default_rng(seed), dict[frozenset, int]()
    for _ in range(clauses):
        weight, chosen = int(random.integers(1, 10)), random.choice(variables, 3, replace=False).tolist()
        negated = [[(1, {i})] if random.random() < 0.5 else [(1, set()), (-1, {i})] for i in chosen]
        terms[frozenset()] = terms.get(frozenset(), 0) - weight
        for (a, x), (b, y), (c, z) in itertools.product(*negated):
            terms[frozenset(x | y | z)] = terms.get(frozenset(x | y | z), 0) + weight * a * b * c
    return dimod.BinaryPolynomial(terms, "BINARY")


def success_probability(model: object, seed: int = 0) -> float:
    """The share of 200 reads that end within 5% of f*."""
    recipe = alf_ray.fit(model, sweeps=1000, seed=seed)
    qubo, optimum = recipe.qubo(model), recipe.results.optimum[0]
    reads = qubo.decode(SimulatedAnnealingSampler().sample(qubo.bqm, num_reads=200, seed=seed, **qubo.schedule))
    return (reads.feasible & (reads.objective <= optimum + 0.05 * abs(optimum))).mean()


if __name__ == "__main__":
    for example in (portfolio, rota, three_sat):
        print(f"{example.__name__}: p = {success_probability(example()):.2f}")
