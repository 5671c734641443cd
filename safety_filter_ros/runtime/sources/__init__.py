"""What Nav2 offers of its sources: switches, a minimum range, given heights, and polygons."""
