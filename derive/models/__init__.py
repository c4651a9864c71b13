"""The models that users write, in Python or in files."""
