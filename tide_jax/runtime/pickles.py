"""Reading a pickle as data: nothing that it names is imported, called or changed.

Python's unpickler is not safe for this even with `find_class` overridden. A few bytes make it
allocate gigabytes, or hash a tuple that is nested deeply enough to overflow the stack.
"""

import pickletools
import warnings
from collections.abc import Callable
from typing import Any

_MOST_STEPS = 5_000_000
_DEEPEST = 100
_LONGEST_NAME = 1000
_MOST_BITS = 1024

_LITERALS = frozenset(
    {"INT", "BININT", "BININT1", "BININT2", "LONG", "LONG1", "LONG4", "FLOAT", "BINFLOAT"}
    | {"STRING", "BINSTRING", "SHORT_BINSTRING", "BINBYTES", "SHORT_BINBYTES", "BINBYTES8"}
    | {"UNICODE", "BINUNICODE", "SHORT_BINUNICODE", "BINUNICODE8", "BYTEARRAY8", "NONE"}
)


class Inert:
    """Stands for a class or function that a pickle names, or for the result of calling one.

    Attributes:
        name: Such as "numpy.dtype".
        arguments: Those of the call; None if it is only named.
        attributes: The state that the pickle would give the object.
    """

    __slots__ = ("arguments", "attributes", "name")

    def __init__(self, name: str = "", arguments: tuple[Any, ...] | None = None) -> None:
        self.name, self.arguments = name, arguments
        self.attributes: Any = None

    def append(self, _: Any) -> None:
        """Take an item, as the list or set that it stands for would, and keep nothing."""


def read_pickle(
    content: bytes,
    call: Callable[[str, tuple[Any, ...]], Any] = Inert,
    load_stored: Callable[[Any], Any] | None = None,
) -> Any:
    """Return a pickle's numbers, text, lists, tuples and dicts, with an `Inert` for all else.

    Args:
        content: The pickle. The strings of Python 2 are read as Latin-1.
        call: Gives what stands for a call, from the name that is called and the arguments.
        load_stored: Gives what stands for a persistent id.

    Raises:
        ValueError: If the pickle is damaged, or would be far larger or deeper than any real one.
    """
    machine = _Machine(call, load_stored)
    try:
        with warnings.catch_warnings(action="ignore"):  # Of escapes in damaged text.
            for steps, (opcode, argument, _) in enumerate(pickletools.genops(content)):
                if steps > _MOST_STEPS:
                    raise ValueError(f"it has over {_MOST_STEPS:,} parts")
                machine.step(opcode.name, argument)
        result = machine.stack.pop()
    except (IndexError, KeyError, OverflowError):
        raise ValueError("its pickle is malformed") from None
    _check_size(result, allowed=16 * steps + len(content) // 16)
    return result


class _Machine:
    """The stack machine that `pickletools` documents."""

    def __init__(
        self, call: Callable[[str, tuple[Any, ...]], Any], load_stored: Callable[[Any], Any] | None
    ) -> None:
        self._call, self._load_stored = call, load_stored
        self.stack: list[Any] = []
        self._below_marks: list[list[Any]] = []
        self._memo: dict[int, Any] = {}

    def step(self, opcode: str, argument: Any) -> None:
        if isinstance(argument, int) and argument.bit_length() > _MOST_BITS:
            raise ValueError(f"it has a number of over {_MOST_BITS} bits")
        if opcode in _LITERALS:
            self.stack.append(argument)
            return
        match opcode:
            case "PUT" | "BINPUT" | "LONG_BINPUT" | "MEMOIZE":
                place = len(self._memo) if argument is None else argument
                self._memo[_key(place)] = self.stack[-1]
            case "MARK":
                self._below_marks.append(self.stack)
                self.stack = []
            case "APPEND" | "APPENDS" | "ADDITEMS":
                items = self._take(1) if opcode == "APPEND" else self._take_to_mark()
                self._top_is(list)  # It refuses anything but a list or an `Inert`.
                for item in items:
                    self.stack[-1].append(item)
            case "SETITEM" | "SETITEMS":
                items = self._take(2) if opcode == "SETITEM" else self._take_to_mark()
                if self._top_is(dict):
                    self.stack[-1].update(_as_dict(items))
            case "BUILD":
                [state] = self._take(1)
                if not self._top_is(dict):  # A state dict has attributes, which nobody needs.
                    self.stack[-1].attributes = state
            case "POP" if self.stack:
                self.stack.pop()
            case "POP" | "POP_MARK":
                self._take_to_mark()
            case "PROTO" | "FRAME" | "READONLY_BUFFER" | "STOP":
                pass
            case _:
                value = self._value(opcode, argument)
                self.stack.append(value)

    def _value(self, opcode: str, argument: Any) -> Any:
        match opcode:
            case "GET" | "BINGET" | "LONG_BINGET":
                return self._memo[argument]
            case "NEWTRUE" | "NEWFALSE":
                return opcode == "NEWTRUE"
            case "EMPTY_LIST" | "LIST":
                return self._take_to_mark() if opcode == "LIST" else []
            case "EMPTY_DICT" | "DICT":
                return _as_dict(self._take_to_mark()) if opcode == "DICT" else {}
            case "EMPTY_TUPLE" | "TUPLE":
                return tuple(self._take_to_mark()) if opcode == "TUPLE" else ()
            case "TUPLE1" | "TUPLE2" | "TUPLE3":
                return tuple(self._take(int(opcode[-1])))
            case "EMPTY_SET" | "FROZENSET":
                return Inert("set", tuple(self._take_to_mark()) if opcode == "FROZENSET" else ())
            case "GLOBAL" | "STACK_GLOBAL":
                parts = argument.split(" ") if opcode == "GLOBAL" else self._take(2)
                if not all(isinstance(x, str) and len(x) < _LONGEST_NAME for x in parts):
                    raise ValueError("it names a class by something that is no name")
                return Inert(".".join(parts))
            case "REDUCE" | "NEWOBJ" | "NEWOBJ_EX":
                called, arguments, *_ = self._take(3 if opcode == "NEWOBJ_EX" else 2)
                if not isinstance(called, Inert) or type(arguments) is not tuple:
                    raise ValueError("it calls something that is no function")
                return self._call(called.name if called.arguments is None else "", arguments)
            case "BINPERSID" if self._load_stored:
                return self._load_stored(self.stack.pop())
        raise ValueError(f"it has the instruction {opcode}, which plain data does not need")

    def _take(self, count: int) -> list[Any]:
        return [self.stack.pop() for _ in range(count)][::-1]

    def _take_to_mark(self) -> list[Any]:
        taken, self.stack = self.stack, self._below_marks.pop()
        return taken

    def _top_is(self, kind: type) -> bool:
        """Say whether the object to fill is of this kind. If not, it must be an `Inert`."""
        if type(self.stack[-1]) not in (kind, Inert):
            raise ValueError(f"it would change a {type(self.stack[-1]).__name__}")
        return type(self.stack[-1]) is kind


def _as_dict(items: list[Any]) -> dict[Any, Any]:
    return dict(zip(map(_key, items[::2]), items[1::2], strict=True))


def _key(value: Any) -> Any:
    """Keep only the keys that are quick to hash, and whose hashes a file cannot make all alike."""
    is_small = isinstance(value, int) and value.bit_length() <= 64
    return value if is_small or isinstance(value, str | bytes | Inert | None) else Inert()


def _check_size(result: Any, allowed: int) -> None:
    """Refuse lists that hold one another so often, or so deeply, that using them would never end.

    Objects may refer to one another in circles, so each is followed once.
    """
    pending, seen = [(result, 0)], set()
    while pending:
        value, depth = pending.pop()
        if isinstance(value, str | bytes | bytearray):
            allowed -= len(value) // 64
        elif type(value) in (list, tuple, dict):
            parts = [*value, *value.values()] if type(value) is dict else value
            allowed -= len(parts)
            pending += ((part, depth + 1) for part in parts)
        elif isinstance(value, Inert) and id(value) not in seen:
            seen.add(id(value))
            pending += [(value.arguments, 0), (value.attributes, 0)]
        if allowed < 0 or depth > _DEEPEST:
            raise ValueError("its lists are nested or repeated far more than data's are")
