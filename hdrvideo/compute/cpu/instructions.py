"""The LLVM instructions for one run of pixels, with what `schedule` needs to know about each."""

import re
from dataclasses import dataclass
from enum import IntEnum

NAME = re.compile(r"%v\d+\b")

Tests = tuple[str, ...]  # the names of i1 values, outermost first


class Scope(IntEnum):
    """How often a result changes."""

    PICTURE = 0
    ROW = 1
    RUN = 2


@dataclass
class Instruction:
    """
    Attributes:
        kind: The type of its result, if it has one.
        latency: In cycles, roughly.
        is_repeated: Each phase that needs it has a copy, which costs less than handing it over.
        in_memory: It is the address of its operands, one of which an earlier phase must have stored.
        tests: It is not computed in runs where one of these fails.
    """

    kind: str | None
    text: str
    operands: list[str]
    scope: Scope
    latency: int = 1
    is_repeated: bool = False
    in_memory: bool = False
    tests: Tests = ()


class Instructions:
    """They may use %x, %y and %parameters, and for array i %basei, %heighti, %widthi and %stridei.

    Attributes:
        scratch_bytes: By the name of a pointer, for each run of a strip. `%run` says which run this is.
    """

    def __init__(self) -> None:
        self.known: dict[str, Instruction] = {}
        self.declarations: set[str] = set()
        self.scratch_bytes: dict[str, int] = {}
        self._names: dict[str, str] = {}
        self._scratch: dict[object, str] = {}
        self._stored: dict[object, int] = {}

    def emit(self, kind: str | None, text: str, latency: int = 1, *, repeated: bool = False) -> str:
        """The name of the result. An instruction that is emitted again keeps its first name."""
        if text not in self._names:
            operands = NAME.findall(text)
            own = Scope.RUN if re.search(r"%(x|run)\b", text) else Scope(bool(re.search(r"%y\b", text)))
            scope = max([own, *(self.known[name].scope for name in operands)])
            name = self._names[text] = f"%v{len(self._names)}"
            self.known[name] = Instruction(kind, text, operands, scope, latency, repeated)
        return self._names[text]

    def address_of(self, *alternatives: tuple[str, Tests]) -> str:
        """A pointer to memory that holds, of these values, the one whose tests the run passes."""
        kind, copies = self.known[alternatives[0][0]].kind, list[str]()
        number = self._stored.setdefault(alternatives, len(self._stored))
        for value, tests in alternatives:
            note = f"copy {number}.{len(copies)} for each %run, if {' '.join(tests)}"
            copies.append(self.emit(kind, f"freeze {kind} {value} ; {note}", 0))
            self.known[copies[-1]].tests = tests
        address = self.emit("ptr", f"address of {' '.join(copies)}", 0, repeated=True)
        self.known[address].in_memory = True
        return address

    def only_if(self, tests: Tests, kind: str, value: str) -> str:
        """The value. In runs where a test fails it need not be computed, and is arbitrary."""
        gate = self.emit(kind, f"freeze {kind} {value} ; if {' '.join(tests)}", 0, repeated=True)
        self.known[gate].tests = tests
        return gate

    def scratch(self, purpose: object, size: int) -> str:
        name = self._scratch.setdefault(purpose, f"%scratch{len(self._scratch)}")
        self.scratch_bytes[name] = size
        return name
