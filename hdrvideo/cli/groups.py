"""Groups of flags that a command takes as one parameter."""

import functools
import inspect
import logging
from collections.abc import Callable
from typing import Annotated, Any

from typer import Context, Option

from hdrvideo.errors import SettingError

GENERAL = "General"
# By the name of the command's parameter.
_HEADINGS = {
    "tone": "Look",
    "encoding": "Encoding",
    "running": "Time range and long jobs",
    "verbosity": GENERAL,
}


def is_given(context: Context, name: str) -> bool:
    return getattr(context.get_parameter_source(name), "name", "") == "COMMANDLINE"


def with_groups(command: Callable[..., None]) -> tuple[Callable[..., None], dict[str, str]]:
    """The command, with each `Annotated[..., builder]` parameter spread into the builder's flags.

    Also, for each of those flags, the heading that it has in the help.
    """
    own, groups = [], dict[str, Callable[..., Any]](verbosity=_verbosity)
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
        del built["verbosity"]
        command(**{parameter.name: given[parameter.name] for parameter in own}, **built)

    grouped = {flag.name: flag for group in flags.values() for flag in group.values()}
    spread = [*own, *(flag for flag in grouped.values() if flag.name not in {p.name for p in own})]
    run.__signature__ = inspect.Signature([p.replace(kind=p.KEYWORD_ONLY) for p in spread])  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in spread}
    return run, {flag: _HEADINGS.get(name, "Options") for name in flags for flag in flags[name]}


def _verbosity(
    quiet: Annotated[bool, Option("--quiet", "-q", help="Print only warnings and errors.")] = False,
    verbose: Annotated[bool, Option("--verbose", "-v", help="Print technical detail too.")] = False,
) -> None:
    if quiet and verbose:
        raise SettingError("quiet", "and --verbose are opposites; leave one out")
    if quiet or verbose:
        logging.getLogger("hdrvideo").setLevel(logging.WARNING if quiet else logging.DEBUG)
