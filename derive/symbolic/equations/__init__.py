"""The equations that every model has, from its generator."""
