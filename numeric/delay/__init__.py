"""The law of the delay, first in first out, where the capacity depends on the state."""
