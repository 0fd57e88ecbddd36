"""Takes a robot to its two entries of x without hitting another.

Only `ros/`, which connects this to a robot's topics, has any I/O, clock or thread.

`navigator.Navigator` is the way in. At each step it asks, in turn:

1. `localizer`: where is this robot, in the frame that all share? `odometry` screens its input.
2. `caution`: can it trust that, and does its base obey? If not, it stands still but for `nudges`.
3. `neighbours`: where are the others, and how far can each have moved since it said so? A
   `bystander` says nothing, and is placed by its sensors.
4. `clearance`: does it know enough of them to move at all?
5. `goals`: where should it stand, given that goals may overlap or be occupied?
6. `right_of_way`: is it stuck, or must it first make way for a robot that is?
7. `avoidance`: which heading leads round the others, and which speed is safe on it? `walls`
   keeps both to the arena.

The fifth and sixth do not matter for safety. They are there so that robots also arrive.
A robot with a planner of its own skips the last three, and `halt` stops it.
"""
