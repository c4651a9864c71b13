"""Formulas: reading them, enclosing their values and finding their signs."""
