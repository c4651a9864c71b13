"""Many solves in one: sweeps over parameters, and the search for the best."""
