"""Writes the parts of a document as HTML, and a formula as MathML."""

import re
import unicodedata
from collections.abc import Sequence
from html import escape
from typing import NamedTuple

from relcli.formula.parser import Formula, PostfixStep, parse
from relcli.formula.tokens import FormulaError
from relcli.render.characters import printable
from relcli.render.document import Bar, Cell, Document, Heading, Number, Table, Text, Verdict
from relcli.render.terminal import cell_text, split_columns

_CHARACTERS_ACROSS = 100
_EQUATION, _OR, _AND, _NOT, _COMPARISON, _SUM, _PRODUCT, _POWER, _ATOM = range(9)
_SIGNS = {
    "or": ("or", _OR), "and": ("and", _AND), "+": ("+", _SUM), "-": ("−", _SUM), "*": ("·", _PRODUCT),
    "<": ("&lt;", _COMPARISON), "<=": ("≤", _COMPARISON), ">": ("&gt;", _COMPARISON), ">=": ("≥", _COMPARISON),
    "==": ("=", _COMPARISON), "=": ("=", _EQUATION), "!=": ("≠", _COMPARISON),
}  # fmt: skip
_OVER_A_VECTOR = {"sum": "∑", "prod": "∏"}
_LONGEST_UNBROKEN = 4  # pieces; brackets around more than this let the line break inside them


def text(words: str) -> str:
    return escape(printable(words))


def write(document: Document) -> str:
    blocks = []
    for part in document:
        if isinstance(part, Heading):
            blocks.append(f"<h2>{text(part.text)}</h2>")
        elif isinstance(part, Text):
            blocks += [f"<p>{text(line)}</p>" for line in part.lines]
        elif isinstance(part, Table):
            blocks += _tables(part)
        elif isinstance(part, Verdict):
            phrases = " ".join(f"<span>{text(phrase)}</span>" for phrase in part.phrases)
            blocks.append(f'<p class="verdict {part.tone}">{phrases}</p>')
    return "\n".join(blocks)


def _tables(table: Table) -> list[str]:
    """Split where it would be too wide for the page. Text wraps, so only so much of its width counts."""
    columns = range(len(table.header))
    numeric = [table.is_numeric(column) for column in columns]
    widths = [max(len(cell_text(row[column])) for row in [table.header, *table.rows]) + 1 for column in columns]
    widths = [width if is_number else min(width, 16) for width, is_number in zip(widths, numeric, strict=True)]

    def row(cells: Sequence[Cell], group: list[int], tag: str) -> str:
        opened = (f'<{tag} class="number">' if numeric[column] else f"<{tag}>" for column in group)
        inside = "".join(f"{start}{_cell(cells[c])}</{tag}>" for start, c in zip(opened, group, strict=True))
        return f"<tr>{inside}</tr>"

    blocks = []
    for number, group in enumerate(split_columns(widths, table.labels, _CHARACTERS_ACROSS)):
        continued = ", continued" if number else ""
        caption = f"<caption>{text(table.title)}{continued}</caption>" if table.title else ""
        body = "\n".join(row(cells, group, "td") for cells in table.rows)
        blocks.append(f"<table>{caption}<thead>{row(table.header, group, 'th')}</thead><tbody>\n{body}</tbody></table>")
    return blocks


def _cell(cell: Cell) -> str:
    if isinstance(cell, Bar):
        return ""
    return text(cell.text.replace("-", "−") if isinstance(cell, Number) else cell)


class _Typeset(NamedTuple):
    pieces: list[str]  # a line may break between them
    binding: int = _ATOM

    @property
    def row(self) -> str:
        return f"<mrow>{''.join(self.pieces)}</mrow>"


def equation(name: str, formula: Formula, subscript: str = "") -> str:
    left = f"<msub>{symbol(name)}<mtext>{escape(subscript)}</mtext></msub>" if subscript else symbol(name)
    return _breakable([left + _sign("="), *_whole(formula).pieces])


def implicit(name: str, formula: Formula, bracket: tuple[str, str]) -> str:
    """An equation, and the ends between which it is solved for `name`."""
    zero = [] if formula.steps[-1].text == "=" else [_sign("=") + "<mn>0</mn>"]
    between = _joined(["<=", "<="], [_end(bracket[0]), _Typeset([symbol(name)]), _end(bracket[1])])
    solved = f"<mtext>,&nbsp;solved for&nbsp;</mtext>{symbol(name)}<mtext>&nbsp;with&nbsp;</mtext>"
    return _breakable([*_whole(formula).pieces, *zero, solved, between.row])


def unit(text: str) -> str:
    return "<wbr>" + _breakable([f"<mtext>,&nbsp;in {escape(printable(text))}</mtext>"]) if text else ""


def _end(text: str) -> _Typeset:
    try:
        return _whole(parse(text))
    except FormulaError:  # it uses the file's own words, such as a table's name
        return _Typeset([f"<mtext>{escape(printable(text))}</mtext>"])


def _breakable(pieces: list[str]) -> str:
    """Each piece is an element of its own, since MathML itself never breaks a line."""
    return "<wbr>".join(f'<math displaystyle="true">{piece}</math>' for piece in pieces)


def _whole(formula: Formula) -> _Typeset:
    stack: list[_Typeset] = []
    for step in formula.steps:
        operands = stack[len(stack) - step.takes :]
        del stack[len(stack) - step.takes :]
        stack.append(_typeset(step, operands))
    return stack[0]


def symbol(name: str) -> str:
    """X1 and f_y get subscripts, and the name of a Greek letter becomes the letter."""
    match = re.fullmatch(r"([^_]+)_(.+)|([^\W\d_]+)([0-9]+)", name)
    if not match:
        return f"<mi>{_letter(name)}</mi>"
    base, below = (part for part in match.groups() if part)
    tag = "mn" if below.isdigit() else "mi"
    return f"<msub><mi>{_letter(base)}</mi><{tag}>{escape(below)}</{tag}></msub>"


def _letter(word: str) -> str:
    if len(word) > 1 and word.isascii() and (word.islower() or word.istitle()):
        case = "SMALL" if word.islower() else "CAPITAL"
        try:
            return unicodedata.lookup(f"GREEK {case} LETTER {word.upper().replace('LAMBDA', 'LAMDA')}")
        except KeyError:
            pass
    return escape(word)


def _sign(text: str, space: str = "0.25em") -> str:
    return f'<mo form="infix" lspace="{space}" rspace="{space}">{text}</mo>'


def _fence(sign: str, stretches: bool) -> str:
    return f'<mo stretchy="{str(stretches).lower()}" lspace="0" rspace="0">{sign}</mo>'


def _bracketed(part: _Typeset, left: str = "(", right: str = ")") -> _Typeset:
    if len(part.pieces) <= _LONGEST_UNBROKEN:
        tall = any(tag in part.row for tag in ("<mfrac", "<mtable", "<msqrt"))
        return _Typeset([f"<mrow>{_fence(left, tall)}{part.row}{_fence(right, tall)}</mrow>"])
    return _Typeset([_fence(left, False) + part.pieces[0], *part.pieces[1:-1], part.pieces[-1] + _fence(right, False)])


def _at_least(part: _Typeset, binding: int) -> _Typeset:
    return part if part.binding >= binding else _bracketed(part)


def _typeset(step: PostfixStep, operands: list[_Typeset]) -> _Typeset:
    name = step.text
    if step.kind == "number":
        mantissa, _, exponent = name.lower().partition("e")
        if not exponent or exponent.endswith("%"):
            return _Typeset([f"<mn>{name.replace('-', '−')}</mn>"])
        power = f"<msup><mn>10</mn><mn>{str(round(float(exponent))).replace('-', '−')}</mn></msup>"
        return (
            _Typeset([power], _POWER)
            if mantissa == "1"
            else _Typeset([f"<mn>{mantissa}</mn>{_sign('×', '0.1em')}{power}"], _PRODUCT)
        )
    if step.kind == "name":
        return _Typeset([symbol(name)])
    if step.kind == "table":
        return _called(symbol(name), _listed(operands))
    if step.kind == "quantile":
        return _called(f"<msubsup><mi>F</mi>{symbol(name)}<mn>−1</mn></msubsup>", operands[0])
    if step.kind == "chain" or name in _SIGNS:
        return _joined(name.split() if step.kind == "chain" else [name] * (step.takes - 1), operands)
    if name == "/":
        return _Typeset([f"<mfrac>{operands[0].row}{operands[1].row}</mfrac>"], _POWER)
    if name == "^":
        return _Typeset([f"<msup>{_at_least(operands[0], _ATOM).row}{operands[1].row}</msup>"], _POWER)
    if name in ("negate", "not"):
        first, *rest = _at_least(operands[0], _PRODUCT).pieces
        sign = '<mo form="prefix">−</mo>' if name == "negate" else _sign("not")
        return _Typeset([sign + first, *rest], _SUM if name == "negate" else _NOT)
    return _function(name, operands)


def _joined(signs: list[str], operands: list[_Typeset]) -> _Typeset:
    binding = _SIGNS[signs[0]][1]
    pieces = _at_least(operands[0], binding + (binding == _COMPARISON)).pieces
    for sign, operand in zip(signs, operands[1:], strict=True):
        first, *rest = _at_least(operand, binding + (sign != "*")).pieces
        if sign == "*":
            pieces[-1] += _sign("·", "0.1em") + first
        else:
            pieces.append(_sign(_SIGNS[sign][0]) + first)
        pieces += rest
    return _Typeset(pieces, binding)


def _function(name: str, operands: list[_Typeset]) -> _Typeset:
    if name == "list":
        return _bracketed(_listed(operands), "[", "]")
    if name == "index":  # in brackets, since a subscript would make R[1] look like R1
        return _Typeset([_at_least(operands[0], _ATOM).row + _bracketed(operands[1], "[", "]").row])
    if name in _OVER_A_VECTOR:
        first, *rest = _at_least(operands[0], _POWER).pieces
        return _Typeset(
            [f'<mo form="prefix">{_OVER_A_VECTOR[name]}</mo>{first}', *rest], _SUM
        )  # bracketed in a product
    if name == "sqrt":
        return _Typeset([f"<msqrt>{operands[0].row}</msqrt>"], _POWER)
    if name == "cbrt":
        return _Typeset([f"<mroot>{operands[0].row}<mn>3</mn></mroot>"], _POWER)
    if name == "abs":
        return _bracketed(operands[0], "|", "|")
    if name == "log" and len(operands) == 2:
        return _called(f"<msub>{_upright(name)}{operands[1].row}</msub>", operands[0])
    if name == "where":
        test, chosen, other = (operand.row for operand in operands)
        rows = ((chosen, f"<mtext>if&nbsp;</mtext>{test}"), (other, "<mtext>otherwise</mtext>"))
        cases = "".join(f"<mtr><mtd>{value}</mtd><mtd>{when}</mtd></mtr>" for value, when in rows)
        return _Typeset([f"<mrow><mo>{{</mo><mtable>{cases}</mtable></mrow>"], _OR)
    return _called(_FUNCTION_SIGNS.get(name) or _upright(name), _listed(operands))


def _listed(operands: list[_Typeset]) -> _Typeset:
    pieces: list[str] = []
    for operand in operands:
        pieces += operand.pieces
        if operand is not operands[-1]:
            pieces[-1] += "<mo>,</mo>"
    return _Typeset(pieces)


def _called(function: str, arguments: _Typeset) -> _Typeset:
    first, *rest = _bracketed(arguments).pieces
    return _Typeset([function + first, *rest])


def _upright(name: str) -> str:
    return f'<mi mathvariant="normal">{name}</mi>'


_FUNCTION_SIGNS = {
    "log": _upright("ln"),
    "gamma": _upright("Γ"),
    "Phi": _upright("Φ"),
    **{f"log{base}": f"<msub>{_upright('log')}<mn>{base}</mn></msub>" for base in (2, 10)},
    **{name: f"<msup>{_upright(of)}<mn>−1</mn></msup>" for name, of in (("Phi_inv", "Φ"), ("erfinv", "erf"))},
}
