# The paper's coarse grid on its three instances. For its budget of 1 s a read, replace sweeps with seconds: 1.
seed: 1
instances:
  - benchmark: r_100_50_5
  - benchmark: r_200_50_9
  - benchmark: r_300_50_4
sampler: {reads: 50, sweeps: 1000}
strategies:
  grid:
    kind: grid
    mu: {start: 0, stop: 100, step: 5}
    lambda: {start: -500, stop: 500, step: 50}
