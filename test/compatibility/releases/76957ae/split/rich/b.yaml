version: 1
name: s
game:
  type: game.py
  params: {cap: 4}
clusters:
  A:
    agents:
      a: {}
    dim: 2
    constraints: {function: disc}
  B:
    agents:
      b:
        want: !array [10.0, 2.0]
    dim: 2
    abs_cost:
      weight: [2, 4]
shared_constraints: {function: budget}
only: b
