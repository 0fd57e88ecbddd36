# Two sites draw power over six hours. `mc-game schema` prints a JSON Schema for your editor.
version: 1
name: @NAME@

game:
  type: @FILE@          # this Python file is run
  params:                       # public: every agent sees these
    tariff: [30, 22, 15, 14, 18, 27]
    price_slope: 0.1
    wear: 0.5

clusters:                       # x is the clusters' sums, in this order
  north:
    block: sum                  # each member has a problem of its own, which no one else sees
    dim: 6                      # entries in the sum
    params: {fee: 2}            # for cluster_cost; known to this cluster only
    agents: !file @TABLE@       # a column `name`, and one for each private parameter
    constraints: {upper: 16}    # on the sum; also lower, A_ub, b_ub, A_eq and b_eq
  south:
    block: sum
    dim: 6
    params: {fee: 1}
    agents:                     # or list them
      s1: {first_hour: 0, power: 11, need: 25}
      s2: {first_hour: 2, power: 7, need: 10, wear: 1.0}

shared_constraints:
  total: {upper: 27}            # on the sum of all blocks, entry by entry

algorithm:
  mode: lockstep                # async carries on through loss, restarts and members that leave
