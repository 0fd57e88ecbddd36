version: 1
name: depots
game:
  type: depots.py
  params: {slope: 0.1}
clusters:
  east:
    agents:
      van1: {}
      van2: {need: 22}
    constraints: {lower: 0}
  west:
    agents:
      van3: {}
shared_constraints:
  A_ub:
  - [1, 1, 1]
  b_ub: [45]
algorithm: {method: auto, mode: lockstep, step_size: 1.54}
tuning:
  for: [lockstep, auto]
  momentum: 0.1
  penalty: [0.771]
  dual_step: 0.5
  metric:
    east:
    - [3.0, 1.0]
    - [1.0, 3.0]
only: van2
