"""A model as a Markov process: its pieces, the conditions that join them, and where its mass can lie."""
