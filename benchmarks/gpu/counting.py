"""Counts the kernels of a compiled program, and the bytes and operations of each, from its HLO."""

import math
import re
from collections import defaultdict
from typing import NamedTuple

_LINE = re.compile(r"\s+(ROOT )?%?([\w.-]+) = (\(.*?\)|\S+) ([\w-]+)\((.*?)\)(?:, (.*))?$")
_ARRAY = re.compile(r"(pred|[a-z]+(\d+))\[([\d,]*)\]")
_NO_KERNEL = {"parameter", "constant", "tuple", "get-tuple-element", "bitcast", "after-all"}
_READS_PART = {"slice", "dynamic-slice", "gather"}
_MOVES = {*_NO_KERNEL, *_READS_PART, "broadcast", "reshape", "transpose", "concatenate", "pad"}
_MOVES |= {"copy", "iota", "dynamic-update-slice", "reverse"}
# Assumed: what each costs, in additions.
_COSTS = dict.fromkeys(["divide", "sqrt", "rsqrt"], 8) | dict.fromkeys(
    ["exponential", "log", "power", "log-plus-one", "exponential-minus-one", "atan2", "erf"], 20
)


class Instruction(NamedTuple):
    name: str
    arrays: list[tuple[int, int]]  # the entries of each, and the bytes of an entry
    dims: list[int]
    kind: str
    operands: list[str]
    rest: str
    is_root: bool

    @property
    def bytes(self):
        return sum(entries * size for entries, size in self.arrays)

    def attribute(self, name):
        return re.search(rf"{name}=%?([\w.-]+)", self.rest)[1]


class Kernel(NamedTuple):
    launches: float
    bytes: int  # in each launch
    operations: int
    name: str


def _parse(text):
    computations, entry = {}, None
    for line in re.sub(r"/\*.*?\*/", "", text).splitlines():
        if head := re.match(r"(ENTRY )?%?([\w.-]+) \(.*\{$", line):
            current = computations[head[2]] = {}
            entry = head[2] if head[1] else entry
        elif computations and (found := _LINE.match(line)):
            root, name, shape, kind, operands, rest = found.groups()
            shapes = [
                ([int(n) for n in d.split(",") if n], bits) for _, bits, d in _ARRAY.findall(shape)
            ]
            arrays = [(math.prod(dims), max(int(bits or 8) // 8, 1)) for dims, bits in shapes]
            names, dims = re.findall(r"%([\w.-]+)", operands), shapes[0][0] if shapes else []
            current[name] = Instruction(name, arrays, dims, kind, names, rest or "", bool(root))
    return computations, entry


def _operations(each, around):
    if each.kind == "dot" or "gemm" in each.rest or "matmul" in each.rest:
        listed = re.search(r'lhs_contracting_dim\w*"?[=:][\[{](.*?)[\]}]', each.rest)[1]
        along = (around[each.operands[0]].dims[int(k)] for k in re.findall(r"\d+", listed))
        return 2 * each.arrays[0][0] * math.prod(along)
    if each.kind in _MOVES:
        return 0
    entries = around[each.operands[0]] if each.kind in ("reduce", "reduce-window") else each
    return entries.arrays[0][0] * _COSTS.get(each.kind, 1)


def _fusion(inside):
    """Each array counts once. One that is only sliced, or updated in place, counts in part."""
    users = defaultdict(list)
    for each in inside.values():
        for position, name in enumerate(each.operands):
            users[name].append((each, position))

    def read(name, whole):
        parts = [
            read(user.name, whole)
            if user.kind == "bitcast"
            else user.bytes * (user.kind != "dynamic-update-slice")
            if position == 0 and user.kind in (*_READS_PART, "dynamic-update-slice")
            else whole
            for user, position in users[name]
        ]
        return min(sum(parts), whole)

    def written(each):
        if each.kind in ("tuple", "bitcast"):
            return sum(written(inside[name]) for name in each.operands)
        return inside[each.operands[1]].bytes if each.kind == "dynamic-update-slice" else each.bytes

    moved = sum(read(k, each.bytes) for k, each in inside.items() if each.kind == "parameter")
    moved += sum(written(each) for each in inside.values() if each.is_root)
    return moved, sum(_operations(each, inside) for each in inside.values())


def kernels_of(text, turns, gaps):
    """A loop whose length depends on the numbers crosses a blanket's `gaps`, or takes `turns`."""
    computations, entry = _parse(text)

    def walk(name, times):
        around = computations[name]
        for each in around.values():
            if each.kind == "while":
                known = re.search(r'known_trip_count":\{"n":"(\d+)', each.rest)
                along_blanket = re.search(r'op_name="[^"]*batch_scan/while"', each.rest)
                count = int(known[1]) if known else gaps if along_blanket else turns
                for part in ("body",) if known else ("body", "condition"):
                    yield from walk(each.attribute(part), times * count)
            elif each.kind == "conditional":
                named = re.findall(r"%([\w.-]+)", each.rest.split("metadata")[0])
                found = [list(walk(branch, times)) for branch in named if branch in computations]
                yield from max(found, key=lambda some: sum(k.launches * k.bytes for k in some))
            elif each.kind == "call":
                yield from walk(each.attribute("to_apply"), times)
            elif each.kind == "fusion":
                yield Kernel(times, *_fusion(computations[each.attribute("calls")]), each.name)
            elif each.kind not in _NO_KERNEL and not each.kind.endswith("-done"):
                moved = math.prod(each.arrays[0]) + sum(around[k].bytes for k in each.operands)
                yield Kernel(times, moved, _operations(each, around), each.name)

    return list(walk(entry, 1))


def largest_constant(text):
    """In bytes."""
    everything = (each for around in _parse(text)[0].values() for each in around.values())
    return max((each.bytes for each in everything if each.kind == "constant"), default=0)
