"""Groups of flags that a command takes as one parameter."""

import functools
import inspect
from collections.abc import Callable
from typing import Any

from typer import Context


def is_given(context: Context, name: str) -> bool:
    return getattr(context.get_parameter_source(name), "name", "") == "COMMANDLINE"


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """The command, with each `Annotated[..., builder]` parameter spread into the builder's flags."""
    own, groups = [], {}
    for parameter in inspect.signature(command).parameters.values():
        builder = getattr(parameter.annotation, "__metadata__", [None])[0]
        if inspect.isfunction(builder):
            groups[parameter.name] = builder
        else:
            own.append(parameter)
    flags = {name: inspect.signature(builder).parameters for name, builder in groups.items()}

    @functools.wraps(command)
    def run(**given: Any) -> None:
        built = {name: groups[name](**{flag: given[flag] for flag in flags[name]}) for name in groups}
        command(**{parameter.name: given[parameter.name] for parameter in own}, **built)

    spread = [*own, *{flag.name: flag for group in flags.values() for flag in group.values()}.values()]
    run.__signature__ = inspect.Signature([p.replace(kind=p.KEYWORD_ONLY) for p in spread])  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in spread}
    return run
