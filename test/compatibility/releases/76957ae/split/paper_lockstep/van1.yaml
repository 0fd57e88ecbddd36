version: 1
name: depots
game:
  type: depots.py
  params: {slope: 0.1}
clusters:
  east:
    agents:
      van1: {need: 30}
      van2: {}
    constraints: {lower: 0}
  west:
    agents:
      van3: {}
shared_constraints:
  A_ub:
  - [1, 1, 1]
  b_ub: [45]
algorithm: {method: paper, mode: lockstep, step_size: 0.841}
tuning:
  for: [lockstep, paper]
  step_size: 0.841
  penalty: [0.771]
  dual_step: 0.771
only: van1
