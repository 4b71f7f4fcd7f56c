# Every strategy on generated models of five families, on equal terms. It needs no network.
seed: 1
budget: {sweeps: 400000, points: 80}
instances:      # three sizes to search on, and held-out models with about 1.5 times the variables of the largest
  - generate: {family: knapsack, items: [40, 60, 90], seed: [1, 2]}
  - generate: {family: multi_knapsack, items: [20, 30, 45], seed: [1, 2]}
  - generate: {family: independent_set, items: [30, 45, 70], seed: [1, 2]}
  - generate: {family: set_cover, items: [60, 90, 135], seed: [1, 2]}
  - generate: {family: quadratic_assignment, items: [6, 7, 8], seed: [1, 2]}
  - {held_out: true, generate: {family: knapsack, items: 135, seed: [3, 4]}}
  - {held_out: true, generate: {family: multi_knapsack, items: 68, seed: [3, 4]}}
  - {held_out: true, generate: {family: independent_set, items: 105, seed: [3, 4]}}
  - {held_out: true, generate: {family: set_cover, items: 200, seed: [3, 4]}}
  - {held_out: true, generate: {family: quadratic_assignment, items: 10, seed: [3, 4]}}
formulation: {slack: lean, weights: scaled}
sampler: {reads: 16}
fresh_reads: 512
final_reads: false
# All choose their read length and their slack. Weights and temperatures are `relative` to each model's own objective.
strategies:
  fit: {kind: fit, per: kind}
  tpe: &search
    kind: tpe
    trials: 80
    relative: true
    mu: {low: 0.003, high: 3, log: true}
    lambda: {low: 0.01, high: 3, log: true}
    sweeps: {low: 4, high: 256, log: true}
    hot: {low: 0.02, high: 2, log: true}
    cold: {low: 0.002, high: 0.2, log: true}
    slack: [lean, drop]
  random: {<<: *search, optimizer: random}
  grid:
    kind: grid
    relative: true
    mu: [0.03, 0.15, 0.5, 1.4]
    lambda: [0, 0.2, 0.5, 1.2]
    sweeps: &lengths [6, 32, 200]
    slack: [drop, lean]
  auto: {kind: auto, relative: true, sweeps: *lengths, slack: &slacks [drop, lean]}
  alm: {kind: alm, relative: true, mu0: 0.02, alpha: 1.5, sweeps: *lengths, slack: *slacks}
  penalty: {kind: penalty, relative: true, mu0: 0.1, alpha: 1.5, sweeps: *lengths, slack: *slacks}
  binary_search:
    kind: custom
    function: ../examples/binary_search.py:binary_search
    on_workers: true
    span: 1000
    steps: 8
    relative: true
    sweeps: *lengths
    slack: *slacks
  self_adaptive:
    kind: custom
    function: ../examples/self_adaptive.py:self_adaptive
    on_workers: true
    formulation: {weights: equal}
    relative: true
    sweeps: [32, 200]
  dimod: &rule {kind: rule, rule: dimod, sweeps: [6, 32, 200, 1000], slack: [log, lean]}
  qiskit: {<<: *rule, rule: qiskit}
  mqc: {<<: *rule, rule: mqc}
  vlm: {<<: *rule, rule: vlm}
  momc: {<<: *rule, rule: momc}
  moc: {<<: *rule, rule: moc}
