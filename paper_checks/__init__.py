"""What the papers print, and whether it holds."""
