"""An independent witness: simulated paths. It reads the model, and nothing that is derived from it."""
