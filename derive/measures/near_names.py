"""What to say about an unknown measure. A name that is near in letters may be far in meaning."""

from collections.abc import Sequence
from difflib import get_close_matches

from derive.errors import listed

# These say which figure of a variable is meant. The other words of a name say which variable.
_FIGURES = frozenset(
    ("mean", "variance", "moment", "cdf", "pdf", "tail", "atom", "quantile", "transform", "rate", "time")
)
_SYNONYMS = {"var": "variance", "average": "mean", "density": "pdf", "percentile": "quantile", "ccdf": "tail"}


def measure_hint(name: str, known: Sequence[str]) -> str:
    """A measure is suggested only if it has the same words, but for their spelling and order."""
    vocabulary = {word for measure in known for word in measure.split("_")}
    words = [_corrected(word, vocabulary) for word in name.split("_") if word]
    for measure in known:
        if sorted(measure.split("_")) == sorted(words) or measure.replace("_", "") == name.replace("_", ""):
            return f"Did you mean `{measure}`?"
    subject = set(words) - _FIGURES
    related = [measure for measure in known if subject & set(measure.split("_"))]
    choices = listed((f"`{measure}`" for measure in related or known), len(known))
    return f"Related measures are {choices}." if related else f"Choose from {choices}."


def _corrected(word: str, vocabulary: set[str]) -> str:
    if word in vocabulary or word in _SYNONYMS:
        return _SYNONYMS.get(word, word)
    return next(iter(get_close_matches(word, sorted(vocabulary), n=1, cutoff=0.7)), word)
