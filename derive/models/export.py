"""A model as plain data, with the keys of a model file, that reads back as exactly the same model."""

import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy as sp

from derive.errors import UnsupportedError
from derive.models.base import Model
from derive.models.parameters import Fixed, exact_float
from derive.render.printers import text


def _plain(value: Any) -> Any:
    if isinstance(value, Fixed):
        return _plain(value.value)
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items() if item is not None}
    if isinstance(value, tuple | list | np.ndarray):
        return [_plain(item) for item in value]
    if isinstance(value, sp.Expr):
        return _formula(value)
    if callable(value):
        raise UnsupportedError("a model that holds a Python function cannot be written down.")
    # Anything but a small whole number is a string, so that no reader rounds it.
    return int(value) if isinstance(value, numbers.Integral) and abs(int(value)) < 2**53 else str(value)


def _formula(expression: sp.Expr) -> str:
    exact = expression.xreplace({number: exact_float(number) for number in expression.atoms(sp.Float)})
    return text(exact.xreplace({sp.E: sp.Symbol("exp(1)")}))


def as_table(model: Model) -> dict[str, Any]:
    names = model.names
    table = {"kind": model.kind, **model.given, "parameters": names.declarations}
    return _plain({key: value for key, value in table.items() if key != "parameters" or value})  # type: ignore[no-any-return]
