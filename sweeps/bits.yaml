# Does the augmented Lagrangian need fewer bits than the plain penalty? Both search the same μ, temperatures and slack.
seed: 1
instances:
  - generate: {family: knapsack, items: 60, seed: [1, 2, 3]}
  - generate: {family: assignment, items: 12, seed: [1, 2, 3]}
  - generate: {family: quadratic_assignment, items: 7, seed: [1, 2, 3]}
formulation: {slack: lean, weights: scaled}
fresh_reads: 256
final_reads: false
strategies:
  penalty-6: &penalty
    kind: tpe
    trials: 60
    relative: true
    mu: {low: 0.01, high: 10, log: true}
    lambda: 0
    hot: {low: 0.02, high: 20, log: true}
    cold: {low: 0.002, high: 0.2, log: true}
    slack: [lean, drop]
    sampler: {reads: 32, sweeps: 200, machine: {coupling_bits: 6, field_bits: 6}}
  penalty-8: {<<: *penalty, sampler: &8-bits {reads: 32, sweeps: 200, machine: {coupling_bits: 8, field_bits: 8}}}
  penalty-10: {<<: *penalty, sampler: &10-bits {reads: 32, sweeps: 200, machine: {coupling_bits: 10, field_bits: 10}}}
  penalty-14: {<<: *penalty, sampler: &14-bits {reads: 32, sweeps: 200, machine: {coupling_bits: 14, field_bits: 14}}}
  alf-6: &alf {<<: *penalty, lambda: {low: -2, high: 2}}
  alf-8: {<<: *alf, sampler: *8-bits}
  alf-10: {<<: *alf, sampler: *10-bits}
  alf-14: {<<: *alf, sampler: *14-bits}
