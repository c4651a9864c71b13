"""The linear system of the model with two thresholds."""
