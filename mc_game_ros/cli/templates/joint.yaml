# Two teams share a congested resource. `mc-game schema` prints a JSON Schema for your editor.
version: 1
name: @NAME@

game:
  type: @FILE@          # this Python file is run; or cournot, quadratic, a module
  params: {congestion: 0.2}     # public: every agent sees these

clusters:                       # x is the clusters' blocks, in this order
  north:
    agents:                     # name: private parameters
      n1: {demand: 10, weight: 1.0}
      n2: {demand: 6, weight: 2.0}
      n3: {demand: 8, weight: 1.5}
    # dim: 3                    # entries in the block; default: one for each agent
    graph: ring                 # or bidirectional_ring, star, complete, random, [[n1, n2], ...]
    constraints: {lower: 0, upper: 7}   # also A_ub, b_ub, A_eq and b_eq, on the block
  south:
    agents:
      s1: {demand: 9, weight: 1.0}
      s2: {demand: 5, weight: 3.0}
    constraints: {lower: 0}

links: leaderless               # edges between clusters; or leader, [[n1, s1], [s2, n2], ...]

# shared_constraints: {A_ub: [[1, 1, 1, 1, 1]], b_ub: [20]}   # on all of x

algorithm:
  mode: lockstep                # async carries on through loss and restarts
  method: auto                  # or paper
  tolerance: 1e-6

# network: {loss: 0.3, delay: 0.02}     # simulated faults; try them with mode: async
