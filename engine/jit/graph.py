"""A stand-in for a tensor that records what is done to it, and the derivatives of such a record."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence


class Graph:
    """Nodes in the order of their making, which is an order in which they can be computed."""

    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self._known: dict[tuple, Node] = {}

    def node(self, op: str, *operands: Node | float, label: object = None) -> Node:
        """Equal expressions share one node, so a formula may repeat itself at no cost."""
        nodes = tuple(x if isinstance(x, Node) else self.node("constant", label=float(x)) for x in operands)
        key = (op, label, *(x.index for x in nodes))
        if key not in self._known:
            self._known[key] = Node(self, len(self.nodes), op, nodes, label)
            self.nodes.append(self._known[key])
        return self._known[key]

    def ancestors(self, results: Iterable[Node]) -> list[Node]:
        """`results` and all that they are computed from, in order."""
        needed = {node.index for node in results}
        for node in reversed(self.nodes):
            if node.index in needed:
                needed.update(x.index for x in node.operands)
        return [node for node in self.nodes if node.index in needed]

    def gradients(self, results: Sequence[Node], upstream: Sequence[Node], wanted: Sequence[Node]) -> list[Node]:
        """Reverse-mode derivatives of Σ result · upstream with respect to each of `wanted`."""
        totals: dict[int, Node] = {}

        def add(node: Node, gradient: Node) -> None:
            totals[node.index] = totals[node.index] + gradient if node.index in totals else gradient

        for result, gradient in zip(results, upstream, strict=True):
            add(result, gradient)
        for node in reversed(self.ancestors(results)):
            if node.index in totals:
                for operand, gradient in _pull_back(node, totals[node.index]):
                    add(operand, gradient)
        return [totals.get(node.index) or self.node("constant", label=0.0) for node in wanted]


def _recorded(op: str) -> Callable[..., Node]:
    return lambda self, *others: self.graph.node(op, self, *others)


class Node:
    """Offers the part of `torch.Tensor` that formulas may use."""

    __add__ = __radd__ = _recorded("add")
    __mul__ = __rmul__ = _recorded("mul")
    __sub__, __gt__ = _recorded("sub"), _recorded("greater")
    reciprocal, sqrt, exp, log, detach = map(_recorded, ("reciprocal", "sqrt", "exp", "log", "detach"))

    def __init__(self, graph: Graph, index: int, op: str, operands: tuple[Node, ...], label: object) -> None:
        self.graph, self.index, self.op, self.operands, self.label = graph, index, op, operands, label

    def __truediv__(self, other: Node | float) -> Node:
        # One division then serves all numerators, and the backward pass too.
        return self * (other.reciprocal() if isinstance(other, Node) else 1.0 / other)

    def __rsub__(self, other: float) -> Node:
        return self.graph.node("sub", other, self)

    def __rtruediv__(self, other: float) -> Node:
        return self.reciprocal() * other

    def __neg__(self) -> Node:
        return self * -1.0

    def __pow__(self, exponent: float) -> Node:
        if exponent != int(exponent) or exponent < 1:
            return (self.log() * exponent).exp()
        if exponent == 1:
            return self
        half = self ** (int(exponent) // 2)
        return half * half * self if exponent % 2 else half * half

    def __lt__(self, other: Node | float) -> Node:
        return self.graph.node("greater", other, self)

    def where(self, condition: Node, other: Node | float) -> Node:
        return self.graph.node("select", condition, self, other)

    def clamp(self, min: float | None = None, max: float | None = None) -> Node:
        low = self if min is None else self.graph.node("select", self < min, min, self)
        return low if max is None else self.graph.node("select", low > max, max, low)

    clip = clamp

    def abs(self) -> Node:
        return self * self.graph.node("select", self > 0.0, 1.0, self.graph.node("select", self < 0.0, -1.0, 0.0))

    def rsqrt(self) -> Node:
        return self.sqrt().reciprocal()

    def sigmoid(self) -> Node:
        return ((-self).exp() + 1.0).reciprocal()


def _pull_back(node: Node, gradient: Node) -> list[tuple[Node, Node]]:
    """Each operand of `node` with its share of `gradient`."""
    match node.op, node.operands:
        case "add", (a, b):
            return [(a, gradient), (b, gradient)]
        case "sub", (a, b):
            return [(a, gradient), (b, -gradient)]
        case "mul", (a, b):
            return [(a, gradient * b), (b, gradient * a)]
        case "select", (condition, a, b):
            return [(a, gradient.where(condition, 0.0)), (b, node.graph.node("select", condition, 0.0, gradient))]
        case "reciprocal", (a,):
            return [(a, -(gradient * node) * node)]
        case "sqrt", (a,):
            return [(a, gradient / node * 0.5)]
        case "exp", (a,):
            return [(a, gradient * node)]
        case "log", (a,):
            return [(a, gradient / a)]
    return []
