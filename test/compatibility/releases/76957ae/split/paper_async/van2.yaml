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
algorithm: {method: paper, mode: async, step_size: 0.273}
tuning:
  for: [async, paper]
  step_size: 0.273
  penalty: [0.771]
  dual_step: 0.771
  entries:
    van1: [0]
    van2: [1]
    van3: [0]
only: van2
