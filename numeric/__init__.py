"""Numbers with error bounds."""
