version: 1
name: cournot
game:
  type: cournot
  params: {price_intercept: 250, price_slope: 1}
clusters:
  company_a:
    agents:
      a1: {a: 2.3, b: 13}
      a2: {a: 1.5, b: 5}
      a3: {a: 1.1, b: 14}
      a4: {a: 1.0, b: 5}
    graph: [[a1, a2], [a2, a3], [a3, a4], [a4, a1]]
  company_b:
    agents:
      b1: {a: 2.6, b: 12}
      b2: {a: 2.8, b: 7}
      b3: {a: 2.2, b: 14}
    graph: [[b1, b2], [b2, b3], [b3, b1]]
  company_c:
    agents:
      c1: {a: 2.5, b: 10}
      c2: {a: 2.1, b: 8}
      c3: {a: 2.9, b: 9}
    graph: [[c1, c2], [c2, c3], [c3, c1]]
links: [[a1, b1], [a2, b2], [a3, b3], [a4, b1], [b1, c1], [b2, c2], [b3, c3], [c1, a1], [c2, a2], [c3, a3]]
