version: 1
name: open
game:
  type: cournot
  params: {price_intercept: 250}
clusters:
  north:
    agents:
      n1: {a: 2, b: 10}
  south:
    agents:
      s1: {a: 1, b: 9}
algorithm: {mode: async, continuous: true, open: true, tolerance: 0.01}
network:
  events:
  - at: 1
    join:
      agent: s2
      cluster: south
      params: {a: 2, b: 5}
