"""The one vocabulary of measures, and what each means."""
