# Two teams of three robots in a 10 m by 8 m arena. Each team holds a triangle round its target.
# Blue wants to close in on red, and red wants to keep away from blue.
version: 1
name: fleet
game:
  type: fleet
  params: {formation: 2}
clusters:
  blue:
    agents:
      blue1: {target: [-2.5, -1], offset: [0.6, 0], rivalry: 0.3}
      blue2: {target: [-2.5, -1], offset: [-0.3, 0.5], rivalry: 0.3}
      blue3: {target: [-2.5, -1], offset: [-0.3, -0.5], rivalry: 0.3}
    graph: bidirectional_ring
    constraints: &arena {lower: [-5, -4, -5, -4, -5, -4], upper: [5, 4, 5, 4, 5, 4]}
  red:
    agents:
      red1: {target: [2, 1], offset: [-0.6, 0], rivalry: -0.2}
      red2: {target: [2, 1], offset: [0.3, 0.5], rivalry: -0.2}
      red3: {target: [2, 1], offset: [0.3, -0.5], rivalry: -0.2}
    graph: bidirectional_ring
    constraints: *arena
algorithm: {mode: async, rate: 50, tolerance: 1e-4}
robots: {max_speed: 1.0, max_turn_rate: 3.0}
