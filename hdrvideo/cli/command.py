"""What all commands share: forgiving arguments, and help in sections."""

import inspect
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, get_args

from typer.core import TyperCommand

from hdrvideo.cli import spelling
from hdrvideo.cli.groups import GENERAL

_GENERAL_FLAGS = {"backend", "json", "help"}


def command_class(function: Callable[..., None], sections: dict[str, str]) -> type[TyperCommand]:
    """For a function that `groups.with_groups` made. `sections` gives the heading of each grouped flag."""
    kinds = {name: _kind(p.annotation) for name, p in inspect.signature(function).parameters.items()}

    class Command(TyperCommand):
        def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
            if not ctx.resilient_parsing:  # which is for shell completion
                args = list(_respelled(iter(args), self.get_params(ctx), kinds))
            return super().parse_args(ctx, args)

        def collect_usage_pieces(self, ctx: Any) -> list[str]:
            return [*(p.metavar or "" for p in self.params if _is_argument(p)), "[OPTIONS]"]

        def format_options(self, ctx: Any, formatter: Any) -> None:
            rows: dict[str, list[tuple[str, str]]] = {"Arguments": [], "Options": []}
            for parameter in self.get_params(ctx):
                if record := parameter.get_help_record(ctx):
                    if _is_argument(parameter):
                        heading, record = "Arguments", (parameter.metavar or "", record[1])
                    else:
                        usual = GENERAL if parameter.name in _GENERAL_FLAGS else "Options"
                        heading = sections.get(parameter.name or "", usual)
                    rows.setdefault(heading, []).append(record)
            for heading in sorted(rows, key=lambda heading: heading == GENERAL):
                if rows[heading]:
                    with formatter.section(heading):
                        formatter.write_dl(rows[heading])

    return Command


def summary(function: Callable[..., None]) -> str:
    """The first sentence of its help, whole."""
    return re.split(r"(?<=\.)\s", inspect.getdoc(function) or "")[0]


def _is_argument(parameter: Any) -> bool:
    return parameter.param_type_name == "argument"


def _kind(annotation: Any) -> type:
    """The type inside `Annotated`, `list` and `| None`."""
    while inner := get_args(annotation):
        annotation = inner[0]
    return annotation


def _respelled(words: Iterator[str], parameters: list[Any], kinds: dict[str, type]) -> Iterator[str]:
    flags = {flag: p for p in parameters if not _is_argument(p) for flag in (*p.opts, *p.secondary_opts)}
    takes_files = any(_is_argument(p) and kinds[p.name] is Path for p in parameters)
    for word in words:
        flag, equals, value = word.partition("=")
        flag = flag.lower().replace("_", "-") if flag.startswith("--") else word
        if word == "--":
            yield from (word, *words)
        elif (parameter := flags.get(flag)) is None:
            yield from spelling.input_names(word) if takes_files and not word.startswith("-") else [word]
        elif parameter.is_flag:
            yield flag + equals + value
        else:
            yield flag
            if (text := value if equals else next(words, None)) is not None:
                setting = max(parameter.opts, key=len).lstrip("-")
                yield spelling.respelled(setting, parameter.metavar or "", kinds[parameter.name], text)
