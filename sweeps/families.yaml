# Every strategy and rule on generated models of five families. It needs no network.
seed: 1
instances:
  - generate: {family: knapsack, items: 80, seed: {start: 1, stop: 4, step: 1}}
  - generate: {family: multi_knapsack, items: 40, seed: {start: 1, stop: 4, step: 1}}
  - generate: {family: independent_set, items: 60, seed: {start: 1, stop: 4, step: 1}}
  - generate: {family: set_cover, items: 120, seed: {start: 1, stop: 4, step: 1}}
  - generate: {family: quadratic_assignment, items: 8, seed: {start: 1, stop: 4, step: 1}}
formulation: {slack: lean, weights: scaled}    # the rules always use slack bits and one weight, and fit chooses
sampler: {reads: 64, sweeps: 200}
fresh_reads: 512
strategies:
  fit: {kind: fit}
  auto: {kind: auto}
  grid: {kind: grid, mu: [1, 3, 10, 30, 100, 300, 1000, 3000, 10000, 30000], lambda: [0, 1, 10, 100, 1000, 10000]}
  tpe: &search
    kind: tpe
    trials: 60
    mu: {low: 1, high: 30000, log: true}
    lambda: {low: 0.1, high: 10000, log: true}
  cmaes: {<<: *search, optimizer: cmaes}
  random: {<<: *search, optimizer: random}
  alm: {kind: alm, mu0: 1, alpha: 1.5}
  penalty: {kind: penalty, mu0: 1, alpha: 1.5}
  dimod: {kind: rule, rule: dimod}
  qiskit: {kind: rule, rule: qiskit}
  mqc: {kind: rule, rule: mqc}
  vlm: {kind: rule, rule: vlm}
  momc: {kind: rule, rule: momc}
  moc: {kind: rule, rule: moc}
