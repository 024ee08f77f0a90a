"""A short CasADi expression as it would be written in Modelica, for messages."""

import casadi as ca

LONGEST = 60
# Operators by how tightly they bind: a comparison, a sum, a product, a power, then a name or call.
_SUM, _PRODUCT, _POWER, _ATOM = 1, 2, 3, 4
_INFIX = {
    ca.OP_LT: (" < ", 0),
    ca.OP_LE: (" <= ", 0),
    ca.OP_EQ: (" == ", 0),
    ca.OP_NE: (" <> ", 0),
    ca.OP_ADD: (" + ", _SUM),
    ca.OP_SUB: (" - ", _SUM),
    ca.OP_MUL: ("*", _PRODUCT),
    ca.OP_DIV: ("/", _PRODUCT),
    ca.OP_POW: ("^", _POWER),
    ca.OP_CONSTPOW: ("^", _POWER),
}
# Each with how tightly it binds, and how tightly its argument must.
_UNARY = {
    ca.OP_NEG: ("-{}", _SUM, _PRODUCT),
    ca.OP_TWICE: ("2*{}", _PRODUCT, _PRODUCT),
    ca.OP_INV: ("1/{}", _PRODUCT, _POWER),
    ca.OP_SQ: ("{}^2", _POWER, _ATOM),
}
_CALLS = {ca.OP_FABS: "abs", ca.OP_FMIN: "min", ca.OP_FMAX: "max"} | {
    getattr(ca, f"OP_{name.upper()}"): name
    for name in (
        *("sqrt", "exp", "log", "sign", "floor", "ceil"),
        *("sin", "cos", "tan", "asin", "acos", "atan", "atan2", "sinh", "cosh", "tanh"),
    )
}


def term_text(term: ca.SX) -> str:
    """Empty if the term is too long to be of help."""
    text = _written(term, 0, depth=8)
    return text if len(text) <= LONGEST else ""


def _written(term: ca.SX, needed: int, depth: int) -> str:
    """The term, in brackets if it binds less tightly than `needed`."""

    def part(index: int, needed: int) -> str:
        return _written(term.dep(index), needed, depth - 1)

    if term.is_symbolic():
        return str(term)
    if term.is_constant():
        text, binds = f"{float(term):g}", _SUM if float(term) < 0 else _ATOM
    elif depth and term.op() in _INFIX:
        sign, binds = _INFIX[term.op()]
        text = part(0, binds + (binds == _POWER)) + sign + part(1, binds + 1)
    elif depth and term.op() in _UNARY:
        form, binds, inner = _UNARY[term.op()]
        text = form.format(part(0, inner))
    elif depth and term.op() in _CALLS:
        return f"{_CALLS[term.op()]}({', '.join(part(i, 0) for i in range(term.n_dep()))})"
    else:
        return "(...)"
    return f"({text})" if binds < needed else text
