version: 1
name: depots
game:
  type: game_as_run.py
  params: {slope: 0.1}
clusters:
  east:
    agents:
      van1: {need: 30}
      van2: {need: 22}
    constraints: {lower: 0}
  west:
    agents:
      van3: {need: 25}
shared_constraints:
  A_ub:
  - [1, 1, 1]
  b_ub: [45]
algorithm: {method: auto, mode: async, tolerance: 0.01, step_size: 1.19}
tuning:
  for: [async, auto]
  momentum: 0.1
  careful_step: 0.25
  penalty: [0.771]
  dual_step: 0.5
  metric:
    east:
    - [3.0, 1.0]
    - [1.0, 3.0]
    west: [3.0]
  entries:
    van1: [0]
    van2: [1]
    van3: [0]
