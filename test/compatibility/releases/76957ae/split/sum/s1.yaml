version: 1
name: sum
game:
  type: sum.py
  params:
    tariff: [30, 22, 15, 14, 18, 27]
    price_slope: 0.1
    wear: 0.5
clusters:
  north:
    block: sum
    dim: 6
    params: {}
    agents:
      n1: {}
      n2: {}
      n3: {}
      n4: {}
    constraints: {upper: 16}
  south:
    block: sum
    dim: 6
    params: {fee: 1}
    agents:
      s1: {first_hour: 0, power: 11, need: 25}
      s2: {}
shared_constraints:
  total: {upper: 27}
algorithm: {mode: lockstep}
only: s1
