"""Tune μ and λ in an Optuna study of your own: python examples/own_objective.py"""

import numpy as np
import optuna

import alf_ray

# A quadratic knapsack of 60 items. For a model of your own: problem = alf_ray.read_problem("model.lp")
random = np.random.default_rng(1)
profits = np.triu(random.integers(0, 100, (60, 60)))
weights = random.integers(1, 50, 60)
problem = alf_ray.Problem.from_arrays(profits, [weights], "<=", [weights.sum() // 2], sense="max")


def objective(trial: optuna.Trial) -> float:
    mu = trial.suggest_float("mu", 0.01, 100, log=True)
    lambda_ = trial.suggest_float("lambda", 0, 300)
    point = alf_ray.evaluate(problem, alf_ray.Setting(mu, lambda_), sweeps=300, seed=trial.number)
    return point.value  # log₁₀ TTε, or without a success 100 plus the distance from one


study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=0))
study.optimize(objective, n_trials=60)

# The best of many noisy points flatters itself, so measure it again on other reads.
best = alf_ray.Setting(study.best_params["mu"], study.best_params["lambda"])
fresh = alf_ray.evaluate(problem, best, sweeps=300, reads=500, seed=len(study.trials))
print(study.best_params, f"success: {fresh.success_probability:.1%}, TTε: {fresh.tte_sweeps} sweeps")
