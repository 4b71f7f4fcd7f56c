# The paper's fine grid, with trajectories of the ALM and of the penalty method over it.
seed: 1
instances:
  - benchmark: r_100_50_5
sampler: {reads: 50, sweeps: 1000}
strategies:
  grid:
    kind: grid
    mu: {start: 1, stop: 40, step: 1}
    lambda: {start: 0, stop: 150, step: 5}
  alm: {kind: alm, mu0: [1, 3], alpha: [1.1, 1.5, 2]}
  penalty: {kind: penalty, mu0: 1, alpha: 1.5}
