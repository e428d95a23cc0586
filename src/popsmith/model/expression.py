"""A parsed expression, as a syntax tree with a small set of node kinds."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

COMPARISONS = ("==", "!=", "<", "<=", ">", ">=")
TESTS = (*COMPARISONS, "and", "or", "not", "missing", "text test")
"""The kinds of node that give true or false."""

ARITHMETIC = ("+", "-", "*", "/", "//", "%", "**", "min", "max", "abs", "whole", "where", "text step", "text test")


class Node(NamedTuple):
    """A node of the syntax tree.

    In a leaf, `value` is a number, a text, or a column's (owner, name). In a "text step" it is the string method's
    (name, arguments), and in a "text test" a regular expression.
    """

    kind: str
    operands: tuple["Node", ...] = ()
    value: Any = None

    def walk(self) -> Iterator["Node"]:
        yield self
        for operand in self.operands:
            yield from operand.walk()


@dataclass(frozen=True)
class Expression:
    """A syntax tree, with its source `text` and the `place` that it came from, for messages."""

    root: Node
    text: str = field(compare=False)
    place: str = field(compare=False)

    @property
    def columns(self) -> frozenset[str]:
        return frozenset(node.value[1] for node in self.root.walk() if node.kind == "column")

    def without(self, names: Collection[str]) -> "Expression | None":
        """Returns a weaker test that reads none of these columns, and is true wherever this one is.

        None stands for a test that is true for everyone.
        """
        root = _weakened(self.root, names)
        return None if root is None else replace(self, root=root)

    def renamed(self, old: str, new: str) -> "Expression":
        return replace(self, root=_renamed(self.root, old, new))

    def both(self, other: "Expression | None") -> "Expression":
        """Returns `self and other`."""
        if other is None:
            return self
        return replace(self, root=Node("and", (self.root, other.root)), text=f"({self.text}) and ({other.text})")

    def label_tests(self) -> Iterator[tuple[str, str]]:
        """Yields each (column, text) pair that the expression compares."""
        for node in self.root.walk():
            if node.kind in COMPARISONS:
                for column, text in (node.operands, node.operands[::-1]):
                    if column.kind == "column" and text.kind == "text":
                        yield column.value[1], text.value


def _renamed(node: Node, old: str, new: str) -> Node:
    if node.kind == "column" and node.value[1] == old:
        return Node("column", value=(None, new))
    return node._replace(operands=tuple(_renamed(operand, old, new) for operand in node.operands))


def _weakened(node: Node, names: Collection[str]) -> Node | None:
    if not any(part.kind == "column" and part.value[1] in names for part in node.walk()):
        return node
    if node.kind not in ("and", "or"):
        return None
    parts = [_weakened(operand, names) for operand in node.operands]
    kept = tuple(part for part in parts if part is not None)
    if not kept or (node.kind == "or" and len(kept) < len(parts)):
        return None
    return kept[0] if len(kept) == 1 else Node(node.kind, kept)
