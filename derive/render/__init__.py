"""Mathematics as plain text and as LaTeX."""
