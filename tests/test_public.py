"""What programs may rely on. tests/public.txt lists it; a line may be added, but never changed or removed.

`python -m tests.test_public > tests/public.txt` writes the list again.
"""

import inspect
from collections import defaultdict
from pathlib import Path

import typer.main

import hdrvideo
from hdrvideo import compute
from hdrvideo.cli import COMMANDS, _application


def flags():
    for name, command in typer.main.get_command(_application(COMMANDS)).commands.items():
        for parameter in command.params:
            for flag in (*parameter.opts, *parameter.secondary_opts):
                if flag.startswith("-"):
                    yield name, flag, parameter


def described(name, thing):
    """A line for the thing, and one for each of its arguments, with its place if it has one."""
    yield name
    if inspect.isfunction(thing) or inspect.ismethod(thing) or name in CONSTRUCTED:
        parameters = [p for p in inspect.signature(thing).parameters.values() if p.name != "self"]
        for place, p in enumerate(parameters):
            default = "" if p.default is p.empty else f" = {p.default!r}"
            yield f"{name}: {place if p.kind is p.POSITIONAL_OR_KEYWORD else '*'} {p.name}{default}"


CONSTRUCTED = {"Pipeline", "Profile", "ToneMap"} | {
    f"compute.{n}" for n in ("Array", "Kernel", "Queue", "WriteMask")
}


def offered():
    for prefix, module in (("", hdrvideo), ("compute.", compute)):
        for name in module.__all__:
            thing = getattr(module, name)
            yield from described(prefix + name, thing)
            members = {*vars(thing), *inspect.get_annotations(thing)} if inspect.isclass(thing) else ()
            for member in sorted(m for m in members if not m.startswith("_")):
                yield from described(f"{prefix}{name}.{member}", getattr(thing, member, None))
    yield from (f"hdrvideo {command} {flag}" for command, flag, _ in flags())


def test_the_public_names_and_flags_are_those_listed():
    listed = set(Path(__file__).with_name("public.txt").read_text(encoding="utf-8").splitlines())
    assert listed - set(offered()) == set(), "programs rely on these"
    assert set(offered()) - listed == set(), "these would have to work for ever: list them, or hide them"


def test_a_flag_takes_the_same_kind_of_value_in_every_command():
    kinds = defaultdict(set)
    for _, flag, parameter in flags():
        kinds[flag].add(parameter.metavar)
    shown_by_example = {"-o", "--output", "--ev", "--times"}
    assert {flag for flag, found in kinds.items() if len(found) > 1} == shown_by_example


if __name__ == "__main__":
    print(*offered(), sep="\n")
