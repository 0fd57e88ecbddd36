version: 1
game: {type: cournot, params: {price_intercept: 250}}
clusters:
  north: {agents: {n1: {a: 1, b: 10}}, constraints: {upper: 30}}
shared_constraints: {total: {upper: 70}}
algorithm: {mode: async, continuous: true, open: true}
