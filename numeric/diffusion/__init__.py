"""A buffer fed at a rate that is a diffusion (Chen and Samalam 1995)."""
