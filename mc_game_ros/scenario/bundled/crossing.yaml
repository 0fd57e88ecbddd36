# Two teams of three robots cross each other's way, and plan two seconds ahead five times a second.
# Lengths are in metres and times in seconds; the figures are made up.
version: 1
name: crossing
game:
  type: crossing.py
  files: [crossing_plant.py]
  params:
    period: 0.2
    formation: 2               # the weights of a robot's place in its team,
    effort: 0.1                # and of its acceleration, against its way to the goal
    gap: 0.6                   # between robots of different teams
    state:                     # x, y and the velocity of each robot; every plan brings new ones
      - [-3.3, -1.5, 0, 0]
      - [-4.5, -0.8, 0, 0]
      - [-4.5, -2.2, 0, 0]
      - [3.3, -1.2, 0, 0]
      - [4.5, -0.5, 0, 0]
      - [4.5, -1.9, 0, 0]
clusters:
  blue:
    agents:
      blue1: {goal: [4, 1.5], speed: 1.1, place: [0.8, 0]}
      blue2: {goal: [4, 1.5], speed: 1.1, place: [-0.4, 0.7]}
      blue3: {goal: [4, 1.5], speed: 1.1, place: [-0.4, -0.7]}
    dim: 60                    # for each robot, ten accelerations in x and y
    graph: complete
    constraints: {lower: -2, upper: 2}
  red:
    agents:
      red1: {goal: [-4, 1.8], speed: 1.0, place: [-0.8, 0]}
      red2: {goal: [-4, 1.8], speed: 1.0, place: [0.4, 0.7]}
      red3: {goal: [-4, 1.8], speed: 1.0, place: [0.4, -0.7]}
    dim: 60
    graph: complete
    constraints: {lower: -2, upper: 2}
links: leader
algorithm: {mode: async, continuous: true, rate: 20, tolerance: 1e-4, plan_wait: 10}
plant: {name: Robots, steps: 50, period: 0.2, wait: 30}  # with wait: 0, the robots never wait
