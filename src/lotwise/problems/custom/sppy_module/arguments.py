"""From ``--set`` and the scenario count to the keyword arguments of ``scenario_creator``."""

import inspect
import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from types import ModuleType
from typing import Any

from lotwise.errors import listing, refusal, suggestion

COUNT = "num_scens"  # mpi-sppy's name for it


def keywords_of(function: Callable[..., Any]) -> dict[str, inspect.Parameter]:
    """Those after the first, which is the scenario's name or their count."""
    parameters = list(inspect.signature(function).parameters.values())[1:]
    return {each.name: each for each in parameters if each.kind not in (each.VAR_KEYWORD, each.VAR_POSITIONAL)}


def takes_any_keyword(function: Callable[..., Any]) -> bool:
    return any(each.kind is each.VAR_KEYWORD for each in inspect.signature(function).parameters.values())


def declared_options(module: ModuleType) -> Any:
    """The Config that the module's ``inparser_adder`` fills, or None if it lacks that or ``kw_creator``."""
    from mpisppy.utils.config import Config

    if not (hasattr(module, "inparser_adder") and hasattr(module, "kw_creator")):
        return None
    cfg = Config()
    module.inparser_adder(cfg)
    return cfg


def creator_arguments(module: ModuleType, given: Mapping[str, Any], count: int | None) -> tuple[dict[str, Any], int]:
    """The keyword arguments, and the number of scenarios.

    A name in ``given`` is one of the creator's own keywords, or an option that ``kw_creator`` turns into them.
    """
    keywords = keywords_of(module.scenario_creator)
    open_ended = takes_any_keyword(module.scenario_creator)
    cfg = declared_options(module)
    options = [] if cfg is None else list(cfg)
    for name in given:
        if name not in (*keywords, *options, COUNT, "branching_factors") and not open_ended:
            known = [*keywords, *options]
            mend = suggestion(name, known) if known else "It takes no keyword arguments"
            raise refusal(f"--set {name}: neither the module nor lotwise has that setting", mend, module.__file__)
    count = _agreed_count(given, count)

    arguments: dict[str, Any] = {}
    if cfg is not None:
        for name, value in {**given, **({} if count is None else {COUNT: count})}.items():
            if name in options:
                cfg[name] = value
            elif name in (COUNT, "branching_factors"):
                cfg.quick_assign(name, int if name == COUNT else list, value)
        needed = any(name not in keywords and name != COUNT for name in given) or open_ended or "cfg" in keywords
        with suppress(*([] if needed else [Exception])):  # it may want options where the keywords were given instead
            arguments = dict(module.kw_creator(cfg))
        count = count or cfg.get(COUNT)
    arguments |= {
        name: value for name, value in given.items() if name in keywords or (open_ended and name not in options)
    }

    count = count or arguments.get(COUNT) or _paths(arguments) or _default_count(module)
    if COUNT in keywords and arguments.get(COUNT) is None:
        arguments[COUNT] = count
    if missing := [name for name, each in keywords.items() if each.default is each.empty and name not in arguments]:
        raise refusal(f"scenario_creator needs {listing(missing)}", f"Give --set {missing[0]}=VALUE", module.__file__)
    return arguments, count


def _agreed_count(given: Mapping[str, Any], count: int | None) -> int | None:
    if count is not None and given.get(COUNT, count) != count:
        raise refusal(f"--scenarios asks for {count}, but {COUNT} is {given[COUNT]}", "Give only one of them")
    return count or given.get(COUNT) or _paths(given)


def _paths(arguments: Mapping[str, Any]) -> int | None:
    factors = arguments.get("branching_factors")
    return math.prod(factors) if isinstance(factors, list | tuple) and factors else None


def _default_count(module: ModuleType) -> int:
    first = next(iter(inspect.signature(module.scenario_names_creator).parameters.values()), None)
    if first is None or first.default is not first.empty:
        with suppress(TypeError):
            return len(module.scenario_names_creator())
    raise refusal("the module does not say how many scenarios there are", "Give --scenarios count=N", module.__file__)
