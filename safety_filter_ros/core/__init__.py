"""The filter: samplers propose, the verifier decides."""
