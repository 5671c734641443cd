# A corridor 1 m wide that opens into a room.
version: 1
start: [0.0, 0.0, 0.0]
goal: [10.0, 0.0]
walls:
  - [[-1, 0.5], [9, 0.5], [9, 2], [12, 2], [12, -2], [9, -2], [9, -0.5], [-1, -0.5], [-1, 0.5]]
