"""Models, their equations and their closed forms."""
