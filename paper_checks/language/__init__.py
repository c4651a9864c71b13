"""The formulas of claims: those of models, with calculus, indices and derived quantities."""
