"""The filter beside other safety layers, in cluttered worlds."""
