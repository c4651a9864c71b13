"""Reading claims, and deciding them."""
