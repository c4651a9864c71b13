"""Jumps of the level, told without the phases that carry them out."""
