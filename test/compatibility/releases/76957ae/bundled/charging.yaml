# Three depots charge their vans overnight, on one feeder. The price rises with what all of them
# draw. Power is in kW, energy in kWh and prices in cents for a kWh; the figures are made up.
version: 1
name: charging
game:
  type: charging.py
  params:
    tariff: !file {path: charging_tariff.csv, column: tariff}
    price_slope: 0.02          # the rise in price for each kW that all depots draw
    wear: 0.3                  # a van that charges at p kW for an hour pays wear * p^2 / 2
clusters:
  north:
    block: sum                 # x holds only the depot's total for each hour
    dim: 24
    params: {fee: 2}           # what this depot's contract adds to the price
    agents: !file charging_north.csv
    constraints: {upper: 50}   # its connection
  east:
    block: sum
    dim: 24
    params: {fee: 3}
    agents: !file charging_east.csv
  south:
    block: sum
    dim: 24
    params: {fee: 1}
    agents: !file charging_south.csv
shared_constraints:
  total: {upper: 150}          # the feeder, in each hour
