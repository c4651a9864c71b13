"""Equations and closed forms, derived with SymPy."""
