"""How many interventions are needless."""
