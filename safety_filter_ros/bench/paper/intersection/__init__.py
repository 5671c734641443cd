"""The paper's five vehicles at a crossing."""
