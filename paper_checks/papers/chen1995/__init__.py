"""Chen and Samalam (1995)."""
