"""Signs that can be read off: sums of squares with coefficients of known sign."""

from collections.abc import Sequence

import sympy
from sympy import Expr

from neurocontrol.ir.derivatives import gradient
from neurocontrol.proofs.deadline import check_time
from neurocontrol.symbolic import functions as fn

_MOST_TERMS = 20_000  # beyond this, expanding is slower than it is useful


class Polynomial:
    """An expression, expanded with a symbol in place of each part that is not polynomial."""

    def __init__(self, expression: Expr) -> None:
        check_time()
        self._atoms: dict[Expr, Expr] = {}
        self._quotients: dict[Expr, Expr] = {}
        body = self._abstracted(expression)
        self.expanded = _terms(body) <= _MOST_TERMS
        if self.expanded:
            body = sympy.expand(body)
        if self.expanded and self._quotients:
            # A divided difference may be written out only if its denominator then cancels.
            plain = sympy.expand(body.xreplace(self._quotients))
            if not plain.is_polynomial():
                plain = sympy.cancel(plain)
            body = sympy.expand(plain) if plain.is_polynomial() else body
        self.body = body

    def _abstracted(self, node: Expr) -> Expr:
        if node.is_Symbol or node.is_Rational:
            return node
        if node.is_Add or node.is_Mul:
            return node.func(*map(self._abstracted, node.args))
        if node.is_Pow and node.exp.is_Integer and node.exp != -1:
            return self._abstracted(node.base if node.exp > 0 else 1 / node.base) ** abs(node.exp)
        if node not in self._atoms:
            self._atoms[node] = sympy.Dummy(**_known_sign(node))
            if isinstance(node, fn.Stable):
                rise, run = node.args[1:]
                self._quotients[self._atoms[node]] = self._abstracted(rise) / self._abstracted(run)
        return self._atoms[node]

    def collected(self, variables: Sequence[Expr]) -> Expr:
        """Return the expression with one term for each product of the variables."""
        body = self.body
        if self.expanded:
            terms = sympy.Poly(body, *variables).terms()
            body = sympy.Add(*(c * sympy.prod(map(pow, variables, powers)) for powers, c in terms))
        return body.xreplace({dummy: node for node, dummy in self._atoms.items()})

    def is_non_negative(self) -> bool:
        """Return True only if that is certain."""
        if not self.expanded:
            return False
        if all(term.is_nonnegative for term in sympy.Add.make_args(self.body)):
            return True
        form = self._quadratic_form(sorted(self.body.free_symbols, key=str))
        return form is not None and bool(form.is_positive_semidefinite)

    def is_positive_unless_zero(self, variables: Sequence[Expr]) -> bool:
        """Return True only if it is certainly positive wherever some variable is not 0."""
        if not self.expanded:
            return False
        terms = sympy.Add.make_args(self.body)
        if all(term.is_nonnegative for term in terms):
            if not variables:
                return any(term.is_positive for term in terms)
            other = sympy.Dummy(real=True, nonzero=True)
            return all(any(t.xreplace({v: other}).is_positive for t in terms) for v in variables)
        form = self._quadratic_form(variables) if variables else None
        return form is not None and bool(form.is_positive_definite)

    def grows_with(self, variables: Sequence[Expr]) -> bool:
        """Return True only if it tends to infinity with the variables, whatever the others do."""
        if not self.expanded:
            return False
        terms = sympy.Add.make_args(self.body)
        if all(term.is_nonnegative for term in terms):
            powers = [term.as_coeff_Mul()[1].as_base_exp()[0] for term in terms]
            if all(v in powers or self._atoms.get(fn.Absolute(v)) in powers for v in variables):
                return True
        symbols = sorted(self.body.free_symbols | set(variables), key=str)
        if set(symbols) & set(self._atoms.values()) or sympy.total_degree(self.body) != 2:
            return False
        return bool(hessian(self.body, symbols).is_positive_definite)

    def _quadratic_form(self, variables: Sequence[Expr]) -> sympy.Matrix | None:
        if not variables or not self.body.free_symbols <= set(variables):
            return None
        if any(sum(powers) != 2 for powers in sympy.Poly(self.body, *variables).monoms()):
            return None
        return hessian(self.body, variables)


def slopes(expression: Expr, variables: Sequence[Expr]) -> list[Expr]:
    """Return the gradient, if there is time left."""
    check_time()
    return gradient(expression, variables)


def hessian(expression: Expr, variables: Sequence[Expr]) -> sympy.Matrix:
    """Return the matrix of second derivatives."""
    return sympy.Matrix([slopes(first, variables) for first in slopes(expression, variables)])


def _known_sign(node: Expr) -> dict[str, bool]:
    if isinstance(node, sympy.exp | sympy.cosh | fn.Exprel) or (
        node.is_number and node.is_positive
    ):
        return {"positive": True}
    if node.is_Pow and Polynomial(node.base).is_positive_unless_zero([]):
        return {"positive": True}
    is_root = node.is_Pow and node.exp.is_Rational and node.exp.q == 2
    if is_root or isinstance(node, fn.Absolute | sympy.Abs | fn.Condition):
        return {"nonnegative": True}
    return {"real": True}


def _terms(node: Expr) -> int:
    """Return a bound on the number of terms after expansion."""
    if node.is_Pow and node.exp.is_Integer and node.exp > 0:
        return int(sympy.binomial(_terms(node.base) + node.exp - 1, node.exp))
    if node.is_Add or node.is_Mul:
        return int(node.func(*map(_terms, node.args)))
    return 1
