"""The columns of the arrays that describe obstacles."""

X, Y, RADIUS = range(3)
XY = slice(X, Y + 1)
PAD = 3  # of a fixed disc: doubt about its position, which adds to the margin
VX, VY, GROWTH = range(3, 6)  # of a moving one; its radius grows by GROWTH each second
VELOCITY = slice(VX, VY + 1)
KEEP = RADIUS  # once pad and margin are added: the distance to keep from the centre
