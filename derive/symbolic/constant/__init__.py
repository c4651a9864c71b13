"""Closed forms for constant rates."""
