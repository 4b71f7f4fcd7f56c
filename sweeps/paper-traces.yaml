# The five settings whose incumbent traces the paper compares.
seed: 1
instances:
  - benchmark: r_100_50_5
sampler: {reads: 500, sweeps: 1000}
strategies:
  alf-5: {kind: grid, mu: 5, lambda: 100}
  alf-10: {kind: grid, mu: 10, lambda: 200}
  penalty: {kind: grid, mu: [20, 40, 60], lambda: 0}
