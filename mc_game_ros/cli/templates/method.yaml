# Three companies compete in one market, and a method of your own finds the equilibrium.
version: 1
name: @NAME@

game:
  type: cournot                 # or a Python file with your own cost
  params: {price_intercept: 250}

clusters:
  company_a:
    agents: {a1: {a: 2.3, b: 13}, a2: {a: 1.5, b: 5}, a3: {a: 1.1, b: 14}, a4: {a: 1.0, b: 5}}
    graph: ring                 # or a list of graphs, which the rounds take in turn
  company_b:
    agents: {b1: {a: 2.6, b: 12}, b2: {a: 2.8, b: 7}, b3: {a: 2.2, b: 14}}
  company_c:
    agents: {c1: {a: 2.5, b: 10}, c2: {a: 2.1, b: 8}, c3: {a: 2.9, b: 9}}

algorithm:
  method: @METHOD@    # this Python file is run; or package.module:Class
  options: {alpha: 0.1}         # the arguments of its constructor
  mode: lockstep                # in async mode, a method must itself bear lost messages
  max_rounds: 5000

# network: {loss: 0.3}          # simulated faults; lockstep resends what is lost
