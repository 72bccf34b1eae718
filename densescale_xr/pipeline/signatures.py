"""One list of keywords for a function and its relatives, which editors and `help` both see."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal, ParamSpec, TypeAlias, TypeVar

Over: TypeAlias = Literal["space", "time", "space-time"]
Temporal: TypeAlias = Literal["gaussian", "causal"]
Phase: TypeAlias = Literal["exact", "geometric", "linear", "none"]
Algorithm: TypeAlias = Literal["I", "II", "III", "IV"]
Levels: TypeAlias = Sequence[float] | float | str  # or "MIN:MAX:COUNT"
Range: TypeAlias = Sequence[Any] | str  # a pair, or "MIN:MAX"
Dims: TypeAlias = Sequence[str] | Mapping[str, str] | str

Parameters = ParamSpec("Parameters")
Result = TypeVar("Result")


def with_signature_of(
    model: Callable[Parameters, Any],
) -> Callable[[Callable[..., Result]], Callable[Parameters, Result]]:
    def adopt(function: Callable[..., Result]) -> Callable[Parameters, Result]:
        returned = function.__annotations__["return"]
        signature = inspect.signature(model).replace(return_annotation=returned)
        vars(function)["__signature__"] = signature
        return function

    return adopt


def arguments_of(
    model: Callable[..., Any], arguments: Sequence[Any], keywords: Mapping[str, Any]
) -> dict[str, Any]:
    """By name, as `model` would get them."""
    bound = inspect.signature(model).bind(*arguments, **keywords)
    bound.apply_defaults()
    return bound.arguments
