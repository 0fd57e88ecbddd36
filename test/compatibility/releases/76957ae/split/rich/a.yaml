version: 1
name: s
game:
  type: game.py
  params: {cap: 4}
clusters:
  A:
    agents:
      a:
        want: !array [12.0, 16.0]
    dim: 2
    constraints: {function: disc}
  B:
    agents:
      b: {}
    dim: 2
    abs_cost:
      weight: [2, 4]
shared_constraints: {function: budget}
only: a
