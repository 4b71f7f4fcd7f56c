# What does it cost to find a good (μ, λ)? The paper leaves that open. This compares four ways on its three instances.
seed: 1
instances:
  - benchmark: r_100_50_5
  - benchmark: r_200_50_9
  - benchmark: r_300_50_4
sampler: {reads: 50, sweeps: 1000}
fresh_reads: 1000
strategies:
  grid:    # the paper's coarse grid
    kind: grid
    mu: {start: 0, stop: 100, step: 5}
    lambda: {start: -500, stop: 500, step: 50}
    repeats: 3
  pruned-grid:    # the same, with reads in rungs of 2, 6, 17 and 50
    kind: grid
    mu: {start: 0, stop: 100, step: 5}
    lambda: {start: -500, stop: 500, step: 50}
    pruner: halving
    repeats: 3
  alm:    # the paper's augmented Lagrangian method
    kind: alm
    mu0: 1
    alpha: 1.1
    repeats: 3
  alm-tpe:    # TPE picks where it starts
    kind: alm
    trials: 20
    mu0: {low: 0.01, high: 10, log: true}
    alpha: {low: 1.05, high: 2}
    lambda0: {low: 0, high: 500}
    repeats: 3
