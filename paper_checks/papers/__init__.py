"""One folder of claims for each paper, with its formulas as printed."""
