# Every kind of strategy on the paper's three instances: what each search costs, and what it finds.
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
  penalty: {kind: penalty, mu0: 1, alpha: 1.5, repeats: 3}
  alm: {kind: alm, mu0: 1, alpha: 1.1, repeats: 3}
  alm-tpe:
    kind: alm
    trials: 20
    mu0: {low: 0.01, high: 10, log: true}
    alpha: {low: 1.05, high: 2}
    repeats: 3
  tpe:
    kind: tpe
    trials: 60
    mu: {low: 0.01, high: 100, log: true}
    lambda: {low: 0, high: 500}
    repeats: 3
  auto: {kind: auto, repeats: 3}
