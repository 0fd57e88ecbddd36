version: 1
name: sum
game:
  type: game_as_run.py
  params:
    tariff: [30, 22, 15, 14, 18, 27]
    price_slope: 0.1
    wear: 0.5
clusters:
  north:
    block: sum
    dim: 6
    params: {fee: 2}
    agents:
      n1: {first_hour: 0, power: 7, need: 20}
      n2: {first_hour: 2, power: 11, need: 18}
      n3: {first_hour: 1, power: 7, need: 12}
      n4: {first_hour: 3, power: 3, need: 8}
    constraints: {upper: 16}
  south:
    block: sum
    dim: 6
    params: {fee: 1}
    agents:
      s1: {first_hour: 0, power: 11, need: 25}
      s2: {first_hour: 2, power: 7, need: 10, wear: 1.0}
shared_constraints:
  total: {upper: 27}
algorithm: {mode: lockstep}
