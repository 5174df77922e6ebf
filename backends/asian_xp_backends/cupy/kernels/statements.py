"""Lower a recording to statements.

An array that is read once stays an expression, and so fuses with its reader. Any other is written
to a buffer.
"""

import collections
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...array_types import DType
from ...recording.recorder import KNOWN, Step, UnrecordableError, steps_to
from ...sampling import LANES, DrawLayout, Sampling
from .listing import ROUNDS, Block, Listing, Loop, PathLoop, Value, Walks
from .recording import Body
from .rules import ELEMENTWISE, READS_OFTEN, RULES, VIEWS, elementwise

_DEEPEST = 40


def lower(inputs: Sequence[Step], results: Sequence[Step], dtype: DType) -> Listing:
    lowering = _Lowering(out := Listing(dtype))
    for k, step in enumerate(inputs):
        place = f"table{k}[contract * stride{k} + ({{}})]"
        lowering.values[step.born] = out.in_memory(step.shape, place)
    for k, value in enumerate(lowering.run(results, 0)):
        place = f"result{k}[contract * {value.size} + ({{}})]"
        out.assign(out.in_memory(value.shape, place), value)
    return out


class _Lowering:
    def __init__(self, out: Listing) -> None:
        self.out = out
        self.values: dict[int, Any] = {}

    def value(self, item: Any) -> Any:
        if type(item) is not Step:
            return self.out.constant(item)
        return self.out.constant(item.value) if item.op == KNOWN else self.values[item.born]

    def run(self, results: Sequence[Step], began: int) -> list[Value]:
        """Lower the steps of one block."""
        steps = [s for s in steps_to(results, since=began) if s.born >= began and s.op != KNOWN]
        reads, shares = _count_reads(steps, results)
        # A loop may work in place on a start that nothing else reads.
        spent = {s.born for s in steps if reads[s.born] == 1 and _owns_buffer(s)}
        for step in steps:
            if step.born not in self.values:
                value = self.apply(step, spent)
                if isinstance(value, Value) and step.op not in VIEWS:
                    again = shares[step.born] > 1.001 or (reads[step.born] > 1 and value.depth > 1)
                    value = self.out.stored(value) if again or value.depth > _DEEPEST else value
                self.values[step.born] = value
        return list(map(self.value, results))

    def apply(self, step: Step, spent: set[int]) -> Any:
        out, op, options = self.out, step.op, step.options
        if op in ELEMENTWISE:
            return elementwise(ELEMENTWISE[op], *map(self.value, step.operands))
        given = [self.value(x) if type(x) is Step else x for x in step.operands]
        if op == "getitem" and isinstance(given[0], list):
            return given[0][given[1]]
        if op in VIEWS:
            return given[0].view(VIEWS[op](given[0].positions(), *given[1:], **options))
        if op in RULES:
            return RULES[op](out, *given, **options)
        if op == "loop":
            return self.loop(step, spent, **options)
        if op == "paths":
            return self.paths(step, **options)
        if op == "walks":
            return self.walks(given, **options)
        if op == "used":
            return elementwise("(round < whole || {} < spare)", out.constant(np.arange(LANES)))
        if op == "draws":
            return self.draws(**options)
        raise UnrecordableError(f"there is no CUDA for {op}")

    def loop(
        self, step: Step, spent: set[int], body: Body, count: int, tested: bool = False
    ) -> Any:
        self.store(step.operands[len(body.state) :])
        state = []
        for start in step.operands[: len(body.state)]:
            value = self.value(start)
            own = start.born in spent and (value.place or "").startswith("@")
            state.append(value if own else self.out.copy(value))
        flag = self.out.element(state[0]).format(0) if tested else None
        self.repeat(body, state, count, flag)
        return state

    def store(self, steps: Sequence[Step]) -> None:
        """What a loop reads from outside must not be worked out on every turn."""
        for step in steps:
            self.values[step.born] = self.out.stored(self.values[step.born])

    def repeat(self, body: Body, state: list[Value], count: int, flag: str | None = None) -> None:
        out, outer = self.out, self.out.block
        inner: Block = []
        out.block = inner
        self.values.update({step.born: own for step, own in zip(body.state, state, strict=True)})
        pairs = zip(state, self.run(body.results, body.began), strict=True)
        # Every new value is found before any old one is lost. Most of these copies fuse away.
        moved = [(old, out.copy(new.broadcast(old.shape))) for old, new in pairs if old != new]
        for old, new in moved:
            out.assign(old, new)
        out.block = outer
        outer.append(Loop(count, flag, inner))

    def paths(self, step: Step, body: Body, sampling: Sampling) -> list[Value]:
        out, outer = self.out, self.out.block
        self.store(step.operands[len(body.state) :])
        inner: Block = []
        out.block = inner
        state = [out.copy(out.constant(np.zeros(item.shape))) for item in body.state]
        self.repeat(body, state, ROUNDS)
        totals = state[: len(state) // 2]
        ends = np.cumsum([total.size for total in totals])
        name, own = out.port((size := int(ends[-1]),), "job")
        spans = np.split(np.arange(size), ends[:-1])
        parts = [span.reshape(total.shape) for span, total in zip(spans, totals, strict=True)]
        for total, positions in zip(totals, parts, strict=True):
            out.assign(own, total, positions)
        out.block = outer
        outer.append(PathLoop(inner, name, size, sampling))
        sums = out.in_memory((size,), out.element(own).replace("job", "row"))
        return [out.copy(sums.view(positions)) for positions in parts]

    def draws(self, layout: DrawLayout) -> Value:
        found = self.out.buffer(layout.rows, LANES)
        stream = "keys, sobol_table, series, terms, origin + round, lane"
        self.out.call("draw_path", [found], LANES, stream, *map(int, layout))
        return found

    def walks(self, given: list[Value], layout: DrawLayout, sampling: Sampling) -> list[Value]:
        out, named = self.out, []
        for value in given:
            name, port = out.port(value.shape)
            out.assign(port, value)
            named.append((name, value.shape[1:]))
        names, sums = zip(*(out.port((1, LANES)) for _ in range(3)), strict=True)
        out.block.append(Walks(tuple(named), names, layout, sampling))
        return list(sums)


def _owns_buffer(step: Step) -> bool:
    """Whether a buffer that holds the step's value holds no other step's."""
    from_loop = step.op == "getitem" and step.operands[0].op == "loop"
    return from_loop or step.op in ("state", "relax", "resample", "concat", *ELEMENTWISE)


def _count_reads(steps: list[Step], results: Sequence[Step]) -> tuple[Any, Any]:
    """From how many places each step is read, and how many times over its elements are."""
    reads = collections.Counter(step.born for step in results)
    shares: dict[int, float] = collections.defaultdict(float, reads)
    for step in reversed(steps):
        size, view = getattr(step.value, "size", 0), step.op in VIEWS
        for k, source in enumerate(step.operands):
            if type(source) is Step:
                share = size / max(getattr(source.value, "size", 1), 1)
                if view:
                    share *= shares[step.born]
                elif step.op not in ELEMENTWISE:
                    share = 1 + (k in READS_OFTEN.get(step.op, ()))
                reads[source.born] += reads[step.born] if view else 1
                shares[source.born] += share
    return reads, shares
