# Run this with `alf-ray run` and its file name. The same command resumes it, or adds what you add here.
seed: 1
epsilon: 0.05                # a read succeeds when it is feasible and within 5% of the optimum

instances:
  - generate: {items: 100, density: 0.5, seed: 7}    # or a list of seeds; `family` has other models
  # - path: models/*.lp      # LP, MPS, CQM, OMMX or knapsack files, relative to this file
  #   sense: max             # optional, as are `optimum` and `name`
  # - benchmark: r_100_50_5  # from Billionnet and Soutif's set; downloaded once

formulation: {slack: log}    # or lean, drop or none; add `weights: scaled` where rows differ in size
sampler: {reads: 50, sweeps: 300}

strategies:                  # the labels are yours
  grid:
    kind: grid
    mu: [0.1, 0.3, 1, 3, 10]
    lambda: {start: 0, stop: 150, step: 25}    # stop is included; λ = 0 is the plain penalty
    # pruner: halving        # gives the poor points only a few reads
  alm: {kind: alm, mu0: [0.1, 1], alpha: 1.5}
  auto: {kind: auto}
  # fit: {kind: fit}         # also chooses the slack, the schedule and the sweeps
  # dimod: {kind: rule, rule: dimod}    # the weight that dimod would choose
  # penalty: {kind: penalty, mu0: 1, alpha: 1.5}
  # tpe: {kind: tpe, trials: 60, mu: {low: 0.01, high: 100, log: true}, lambda: {low: 0, high: 500}}
