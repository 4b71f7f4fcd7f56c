# The plain penalty, the augmented Lagrangian and its slack-free form, on short anneals.
seed: 1
instances:
  - generate: {items: 100, density: 0.5, seed: 7}
sampler: {reads: 50, sweeps: 100}
strategies:
  penalty: {kind: grid, mu: [0.3, 1, 2, 3, 5, 10, 20, 40], lambda: 0}
  alf: {kind: auto}
  slack-free: {kind: auto, formulation: {slack: none}}
