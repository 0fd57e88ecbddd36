version: 1
name: s
game:
  type: game_as_run.py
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
      b:
        want: !array [10.0, 2.0]
    dim: 2
    abs_cost:
      weight: [2, 4]
shared_constraints: {function: budget}
