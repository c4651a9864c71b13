"""Closed forms for two states whose rates vary with the level."""
