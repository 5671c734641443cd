"""`SafetyFilter`: the paper's algorithm, on an exact model or on a user's `System`."""
