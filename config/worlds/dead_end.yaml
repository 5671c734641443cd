# The straight line to the goal leads into a pocket. A filter keeps the robot whole there;
# finding the way round is a planner's job.
version: 1
start: [0.0, 0.0, 0.0]
goal: [7.0, 0.0]
walls:
  - [[2, 0.8], [5, 0.8], [5, -0.8], [2, -0.8]]
  - [[-1, 3], [8, 3], [8, -3], [-1, -3], [-1, 3]]
