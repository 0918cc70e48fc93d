"""Print expressions as straight-line code on lanes.

Each value is computed once, multiply-adds are fused explicitly, factors that never change are
left to the caller to precompute, and related exponentials are powers of one another.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping

import sympy
from sympy import Expr, Rational, S

from neurocontrol.errors import ModelError
from neurocontrol.ir.passes.schedule import NextEdge, Reaching, Table
from neurocontrol.ir.symbols import PULSE_ROWS, SINE_ROWS, Gaussian, Pulses, Sines, Slot
from neurocontrol.symbolic import functions as fn
from neurocontrol.symbolic.overflow import rescue
from neurocontrol.symbolic.tables import Entry, Piece

_SAME_NAME = ("log", "sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh")
_CALLS = {
    **{getattr(sympy, name): name for name in _SAME_NAME},
    sympy.Abs: "absolute",
    fn.Absolute: "absolute",
    fn.Maximum: "maximum",
    fn.Minimum: "minimum",
    fn.Clip: "clip",
    fn.Floor: "floor",
    fn.Power: "power",
    fn.Expm1: "expm1",
    fn.Log1p: "log1p",
    Gaussian: "gaussian",
}
_COMPARISONS = {fn.Less: "<", fn.LessEqual: "<=", fn.Equal: "=="}
_MAX_POWER = 12  # exp(kx) = exp(x)^k loses about k ulp
_MAX_OFFSET = 30  # exp(x + c) = exp(x)·exp(c) moves the overflow of x by c


def literal(number: Expr) -> str:
    """Return the source text of a number."""
    return repr(float(number))


def listed_rows(node: Expr) -> sympy.Tuple:
    """Return the numbers of a sum of signals, which must lie in consecutive rows."""
    return sympy.Tuple(*node.args[2 if isinstance(node, Sines) else 1 :])


class Printer:
    """Writes one block of code.

    Parameters
    ----------
    lines : list of str
        Receives the statements.
    places : dict
        The source text that reads each symbol.
    constants : set
        The symbols that never change during a run.
    hoist : callable, optional
        Returns the text that reads a precomputed expression of those symbols.
    expressions : iterable
        All that will be asked for, so that exponentials can be shared.
    """

    def __init__(
        self,
        lines: list[str],
        places: Mapping[Expr, str],
        constants: frozenset[Expr],
        hoist: Callable[[Expr], str] | None,
        expressions: Iterable[Expr],
    ) -> None:
        self.lines, self.places, self.constants, self.hoist = lines, places, constants, hoist
        self._values: dict[Expr, str] = {}
        self._names: dict[str, str] = {}
        self._fixed: dict[Expr, bool] = {}
        self._depth = 0  # of nested calls: 0 where a whole expression is asked for
        self._rescuing = False
        self._whole: dict[Expr, str] = {}
        self._units = _exponential_units(expressions)

    def __call__(self, node: Expr) -> str:
        """Emit what computes the expression; return the name or literal that holds it."""
        if not self._depth:
            return self._rescued(node)
        if node not in self._values:
            self._values[node] = self._compute(node)
        return self._values[node]

    def _rescued(self, node: Expr) -> str:
        """Emit an expression, and a branch that mends it in the lanes where it may overflow."""
        if node not in self._whole:
            self._depth += 1
            name = self(node)
            if not self._rescuing and rescue(node) and (found := rescue(self._varying(node))):
                name = self._branch(name, self.mask(found.needed), found.value())
            self._depth -= 1
            self._whole[node] = name
        return self._whole[node]

    def _varying(self, node: Expr) -> Expr:
        """Set aside constant exponentials, such as a temperature's factor: they need no branch."""
        fixed = filter(self._is_fixed, node.atoms(sympy.Function))
        return node.xreplace({each: fn.Kept(each) for each in fixed if each.free_symbols})

    def _branch(self, usual: str, mask: str, careful: Expr) -> str:
        name = f"v{len(self.lines)}"
        self.lines += [f"{name} = {usual}", f"if any_lane({mask}):"]
        start, known = len(self.lines), (dict(self._values), dict(self._names), dict(self._whole))
        self._rescuing = True
        safe = self.lanes(careful)
        self._rescuing = False
        self.lines.append(f"{name} = where({mask} & ({safe} == {safe}), {safe}, {name})")
        self.lines[start:] = [f"    {line}" for line in self.lines[start:]]
        self._values, self._names, self._whole = known  # what the branch computed stays in it
        return name

    def lanes(self, node: Expr) -> str:
        """Like a call, but the result is never a plain number."""
        return self._let(f"spread({self(node)})") if self._is_literal(node) else self(node)

    def mask(self, node: Expr) -> str:
        """Emit a condition as a mask."""
        if type(node) in _COMPARISONS:
            a, b = node.args
            return self._let(f"{self.lanes(a)} {_COMPARISONS[type(node)]} {self(b)}")
        if isinstance(node, fn.Both | fn.Either):
            sign = " & " if isinstance(node, fn.Both) else " | "
            return self._let(sign.join(map(self.mask, node.args)))
        if isinstance(node, fn.Not):
            return self._let(f"~{self.mask(node.args[0])}")
        return self._let(f"{self.lanes(node)} != 0.0")

    def _let(self, text: str) -> str:
        if text not in self._names:
            self._names[text] = f"v{len(self.lines)}"
            self.lines.append(f"{self._names[text]} = {text}")
        return self._names[text]

    def _is_fixed(self, node: Expr) -> bool:
        if node not in self._fixed:
            if node.is_Symbol or isinstance(node, Slot | Table):
                self._fixed[node] = node in self.constants
            else:
                self._fixed[node] = all(map(self._is_fixed, node.args))
        return self._fixed[node]

    def _is_literal(self, node: Expr) -> bool:
        return self._is_fixed(node) and not node.free_symbols and not node.has(fn.Real)

    def _compute(self, node: Expr) -> str:
        if node.is_Symbol:
            return self._let(self.places[node])
        if self._is_literal(node):
            return literal(node)
        if self.hoist and self._is_fixed(node):
            return self._let(self.hoist(node))
        if node.is_Add:
            return self._sum(node)
        if node.is_Mul or node.is_Pow:
            first, second = self._factors(node)
            return first if second is None else self._let(f"{first} * {second}")
        if isinstance(node, fn.Condition):
            return self._let(f"where({self.mask(node)}, 1.0, 0.0)")
        if isinstance(node, fn.Where):
            condition, then, otherwise = node.args
            return self._let(f"where({self.mask(condition)}, {self(then)}, {self(otherwise)})")
        return self._function(node)

    def _function(self, node: Expr) -> str:
        if isinstance(node, fn.Kept | fn.Frozen):
            return self._rescued(node.args[0])
        if isinstance(node, sympy.exp):
            return self._exp(node.args[0])
        if isinstance(node, sympy.sign):
            return self(fn.Less(0, node.args[0]) - fn.Less(node.args[0], 0))
        if isinstance(node, Pulses | NextEdge | Sines | Piece | Entry):
            return self._let(self._list_call(node))
        arguments = [self.lanes(argument) for argument in node.args]
        if isinstance(node, Reaching):
            return self._let("({} - {}) / {}".format(*arguments))
        if isinstance(node, fn.Exprel):
            if node.args[1] == 0:
                return self._let(f"exprel({arguments[0]})")
            return self._let(f"exprel_derivative({arguments[0]}, {literal(node.args[1])})")
        if isinstance(node, Table):
            return self._let(f"gather(s.table, {arguments[0]}, fire)")
        if isinstance(node, Slot):
            return self._let(f"gather(line, in_row({arguments[0]}), fire)")
        if type(node) not in _CALLS:
            raise ModelError(f"{type(node).__name__} cannot be compiled: use NumPy's functions.")
        return self._let(f"{_CALLS[type(node)]}({', '.join(arguments)})")

    def _list_call(self, node: Expr) -> str:
        """Call a kernel of `lists`, on the rows or the column that ``places`` has for the node."""
        if isinstance(node, Piece | Entry):
            column, x = node.args
            where = f"s.columns, {self.places[column]}"
            if isinstance(node, Entry):
                return f"entry({where}, {self.lanes(x)})"
            return f"piece({where}, {len(column.numbers)}, {self.lanes(x)})"
        rows = listed_rows(node)
        if isinstance(node, Sines):
            order, time = node.args[:2]
            terms = len(rows) // SINE_ROWS
            return f"sine_sum({self.places[rows]}, {terms}, {order}, {self.lanes(time)})"
        name = "pulse_level" if isinstance(node, Pulses) else "next_edge"
        return f"{name}({self.places[rows]}, {len(rows) // PULSE_ROWS}, {self.lanes(node.args[0])})"

    def _sum(self, node: Expr) -> str:
        terms = list(node.args)
        fixed = [term for term in terms if self._is_fixed(term)]
        if len(fixed) < len(terms):
            terms = [term for term in terms if not self._is_fixed(term)]
        else:
            fixed = []
        # SymPy turns k(a − b) into ka − kb, which is no longer 0 at a = b: undo that.
        groups = defaultdict(list)
        for term in terms:
            number, rest = term.as_coeff_Mul()
            groups[abs(number)].append(-rest if number < 0 else rest)
        parts: list[tuple[bool, str, str | None]] = []
        if fixed:
            parts.append((False, self(sympy.Add(*fixed)), None))
        for number, group in groups.items():
            if number != 1 and len(group) > 1:
                parts.append((False, literal(number), self(sympy.Add(*group))))
                continue
            for term in group:
                negative = bool(term.as_coeff_Mul()[0] < 0)
                size = number * (-term if negative else term)
                product = (size.is_Mul or size.is_Pow) and not self._is_literal(size)
                parts.append((negative, *(self._factors(size) if product else (self(size), None))))
        parts.sort(key=lambda part: (part[2] is not None, part[0]))
        total = ""
        for negative, first, second in parts:
            sign = "-" if negative else ""
            if not total:
                total = self._let(f"{sign}{first} * {second}") if second else sign + first
            elif second:
                total = self._let(f"fma({sign}{first}, {second}, {total})")
            else:
                total = self._let(f"{total} {sign or '+'} {first}")
        return total

    def _factors(self, node: Expr) -> tuple[str, str | None]:
        """Emit a product up to its last multiplication, which the caller may fuse."""
        factors = sympy.Mul.make_args(node)
        fixed = [factor for factor in factors if self._is_fixed(factor)]
        if len(fixed) == len(factors):
            fixed = [factor for factor in factors if self._is_literal(factor)]
        above = [self(sympy.Mul(*fixed))] if fixed else []
        below: list[str] = []
        for factor in factors:
            if factor in fixed:
                continue
            base, exponent = factor.args if factor.is_Pow else (factor, S.One)
            if isinstance(base, fn.Exprel) and base.args[1] == 0 and exponent.is_negative:
                x = base.args[0]
                inverse = self._let(f"inverse_exprel({self.lanes(x)}, {self._exp(x)})")
                above += self._power(inverse, -exponent)
            elif isinstance(factor, Gaussian) and fixed:  # its level is often 0
                key, sample = map(self.lanes, factor.args)
                above.append(
                    self._let(f"gaussian_if({self.lanes(sympy.Mul(*fixed))}, {key}, {sample})")
                )
            elif exponent.is_Rational and exponent.q <= 2:
                (above if exponent > 0 else below).extend(self._power(self(base), abs(exponent)))
            else:
                above.append(self._let(f"power({self(base)}, {self(exponent)})"))
        if below:
            return self._let(f"{self._product(above)} / {self._product(below)}"), None
        return (above[0], None) if len(above) == 1 else (self._product(above[:-1]), above[-1])

    def _product(self, names: list[str]) -> str:
        total = names[0] if names else "1.0"
        for name in names[1:]:
            total = self._let(f"{total} * {name}")
        return total

    def _power(self, name: str, exponent: Rational) -> list[str]:
        """Return one or two factors whose product is a positive whole or half power."""
        if exponent.q == 2:
            whole = [self._product(self._power(name, exponent - S.Half))] if exponent > 1 else []
            return [*whole, self._let(f"sqrt({name})")]
        if exponent == 1:
            return [name]
        if exponent % 2:
            return [self._product(self._power(name, exponent - 1)), name]
        return [self._product(self._power(name, exponent / 2))] * 2

    def _exp(self, argument: Expr) -> str:
        offset, multiple, shape = _split(argument)
        unit = self._units.get((shape, multiple))
        if unit is None or abs(offset) > _MAX_OFFSET:
            return self._let(f"exp({self.lanes(argument)})")
        root = self._let(f"exp({self.lanes(unit * shape)})")
        scale = [literal(sympy.exp(offset))] if offset else []
        return self._product([*self._power(root, multiple / unit), *scale])


def _split(argument: Expr) -> tuple[Expr, Expr, Expr]:
    """Write the argument as offset + multiple·shape, with a positive rational multiple."""
    offset, rest = argument.as_coeff_Add()
    return offset, *rest.primitive()


def _exponential_units(expressions: Iterable[Expr]) -> dict[tuple[Expr, Expr], Expr]:
    """For exponentials that can share one: the multiple of their shape that it is taken of."""
    arguments, seen, pending = set(), set(), list(expressions)
    while pending:
        node = pending.pop()
        if node not in seen:
            seen.add(node)
            pending += node.args
            if isinstance(node, sympy.exp):
                arguments.add(node.args[0])
            elif node.is_Pow and isinstance(node.base, fn.Exprel) and node.exp.is_negative:
                arguments.add(node.base.args[0])
    multiples = defaultdict(list)
    for offset, multiple, shape in map(_split, arguments):
        if abs(offset) <= _MAX_OFFSET:
            multiples[shape].append(multiple)
    units = {}
    for shape, remaining in multiples.items():
        while remaining:
            unit = min(remaining)
            family = [m for m in remaining if (m / unit).is_Integer and m <= _MAX_POWER * unit]
            if len(family) > 1:
                units.update({(shape, multiple): unit for multiple in family})
            remaining = [m for m in remaining if m not in family]
    return units
