"""How well a model describes counts: predictive laws, scores and tests, on arrays."""
