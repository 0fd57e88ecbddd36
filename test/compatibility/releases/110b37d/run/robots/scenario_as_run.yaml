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
algorithm: {mode: async, tolerance: 0.01, step_size: 0.771}
robots: {max_speed: 1}
tuning:
  for: [async, auto]
  careful_step: 0.386
  metric:
    blue: [2.0, 2.0]
    red: [2.0, 2.0]
  entries:
    b: [0, 1]
    r: [0, 1]
