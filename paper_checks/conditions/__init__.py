"""The assumptions and conditions that the papers state, tested on a model."""
