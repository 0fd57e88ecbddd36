version: 1
name: stored
game:
  type: cournot
  params: {price_intercept: 250, price_slope: 1}
clusters:
  north:
    agents:
      n1: {a: 2.0, b: 10}
      n2: {a: 1.5, b: 12}
    dim: 2
    graph: ring
    constraints:
      lower: 0
      upper: [40, 30]
  south:
    agents:
      s1: {a: 1.0, b: 9}
links: leaderless
shared_constraints:
  A_ub:
  - [1, 1, 1]
  b_ub: [70]
algorithm: {mode: async, method: auto, step_size: 1.09, tolerance: 1.0e-06, max_rounds: 100000, rate: 100,
  initial: random, seed: 0}
network:
  loss: 0.3
  delay: 0.02
  jitter: 0.01
  duplicate: 0.05
  events:
  - {at: 2.0, restart: n2}
tuning:
  for: [async, auto]
  momentum: 0.15
  careful_step: 0.229
  penalty: [2.0]
  dual_step: 0.5
  metric:
    north:
    - [8.0, 4.0]
    - [4.0, 7.0]
    south: [6.0]
  entries:
    n1: [0]
    n2: [1]
    s1: [0]
