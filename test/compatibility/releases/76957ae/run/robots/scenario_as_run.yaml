version: 1
name: robots
game:
  type: fleet
  params: {formation: 0}
clusters:
  blue:
    agents:
      b:
        target: [0.3, 1]
  red:
    agents:
      r:
        target: [0.3, -1]
algorithm: {mode: async, tolerance: 0.01}
robots: {max_speed: 1}
