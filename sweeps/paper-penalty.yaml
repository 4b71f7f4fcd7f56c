# A fair chance for the plain penalty: its own fine grid of μ, and anneals up to 100 times longer.
seed: 1
instances:
  - benchmark: r_100_50_5
  - benchmark: r_200_50_9
  - benchmark: r_300_50_4
sampler: {reads: 50, sweeps: 1000}
fresh_reads: 100
strategies:
  penalty: {kind: grid, mu: {start: 1, stop: 40, step: 1}, lambda: 0, sweeps: [1000, 10000]}
  penalty-long: {kind: grid, mu: [3, 5, 7, 10, 14, 20, 40], lambda: 0, sweeps: 100000}
  alf: {kind: grid, mu: 5, lambda: [100, 150, 200]}
