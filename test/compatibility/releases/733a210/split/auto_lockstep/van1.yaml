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
algorithm: {method: auto, mode: lockstep}
only: van1
