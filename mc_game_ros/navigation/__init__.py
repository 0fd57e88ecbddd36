"""Takes a robot to its two entries of x without hitting another. No I/O, clock or thread.

`navigator.Navigator` is the way in. At each step it asks, in turn:

1. `localizer`: where is this robot, in the frame that all share?
2. `neighbours`: where are the others, and how far can each have moved since it said so?
3. `goals`: where should it stand, given that goals may overlap or be occupied?
4. `right_of_way`: is it stuck, or must it first make way for a robot that is?
5. `avoidance`: which heading leads round the others, and which speed is safe on it?

Only the last answer matters for safety. The others are there so that robots also arrive.
"""
