"""Parse a formula into terms, and rewrite its expressions to refer to columns by position."""

import ast
import builtins
import difflib
import keyword
import re
from itertools import pairwise
from typing import Any

from skbr._data.kinds import normalize_unicode
from skbr._text import listing
from skbr.preprocessing._functions import STATEFUL, import_formulaic, namespace
from skbr.preprocessing._size import count_terms
from skbr.preprocessing._state import Source

# Matches a name in back-ticks, a string literal, the "." that means all columns, or a plain name.
_TOKEN = re.compile(
    r"""`(?P<quoted>[^`]*)` | "(?:\\.|[^"\\])*" | '(?:\\.|[^'\\])*'
    | (?P<dot>(?<![\w.)\]`])\.(?![\w.])) | (?P<word>(?<![\w.])[^\W\d][\w.]*)""",
    re.VERBOSE,
)
# Functions that users of R may try, and what to use instead.
_R_NAMES = {
    "c": "a list in square brackets",
    "factor": "C(x)",
    "ifelse": "np.where(condition, a, b)",
    "offset": "the offset argument of fit",
    "relevel": "reference={'column': 'level'}",
    "sqrt": "np.sqrt(x)",
}
# The stand-in for a column name that is not a safe Python identifier. It holds the position.
_ALIAS = re.compile(r"_skbr_(\d+)_")


def parse(formula: str | None, names: list[str]) -> tuple[list[Source], list[list[int]]]:
    """Return the sources of a formula's variables, and each term as indices into them.

    `names` are the column names of X. Without a formula, each column is a term.
    """
    if formula is None:
        sources = [Source(name=name, columns=[at], code=None) for at, name in enumerate(names)]
        return sources, [[position] for position in range(len(names))]
    positions: dict[str, int] = {}
    sources, terms = [], []
    for factors in _split_into_terms(formula, names):
        for factor in factors:
            if factor.expr not in positions:
                positions[factor.expr] = len(sources)
                sources.append(_read_source(factor, names))
        terms.append([positions[factor.expr] for factor in factors])
    return sources, terms


def _split_into_terms(formula: str, names: list[str]) -> list[Any]:
    """Parse and validate a formula, and return formulaic's factors for each of its terms.

    In formulaic, a "factor" is any operand of a term, whether it is categorical or not.
    """
    formulaic = import_formulaic()
    aliased = _alias_names(formula, names)
    try:
        parser = formulaic.parser.DefaultFormulaParser()
        _check_operators(parser.get_tokens(aliased), names)
        count_terms(tree := parser.get_ast(aliased))
        _check_removals(tree, names)
        parsed = formulaic.Formula(aliased)
    except (formulaic.errors.FormulaicError, SyntaxError) as error:
        reason = _restore_names(str(error).partition("\n")[0], names)
        raise ValueError(
            f"The formula {formula!r} cannot be read: {reason} Put a column name that has spaces "
            "or symbols in back-ticks, and arithmetic in I(...)."
        ) from None
    if hasattr(parsed, "lhs"):
        raise ValueError(
            f"The formula {formula!r} names a response, but that is the y of fit(X, y). Write "
            f"only the right side, {formula.partition('~')[2].strip()!r}."
        )
    terms = [term.factors for term in parsed if str(term) != "1"]
    if len(terms) == len(parsed):
        raise ValueError(
            f"The formula {formula!r} removes the intercept, but that belongs to the estimator. "
            "Leave out '- 1' or '0 +'. For each level's own probability, use predict_proba or "
            "inference.probability_intervals."
        )
    if not terms:
        raise ValueError(f"The formula {formula!r} has no terms. Name at least one column.")
    return terms


def _check_operators(tokens: Any, names: list[str]) -> None:
    """Reject ``|`` and ``x^2``, which formulaic accepts but does not read as users intend."""
    for left, operator in pairwise(tokens):
        if operator.kind.value != "operator":
            continue
        if operator.token.startswith("|"):
            raise ValueError(
                "The formula has parts divided by '|'. Join terms with '+'. There are no random "
                "effects: for clusters, see skbr.inference.with_robust_errors."
            )
        if operator.token.startswith(("^", "**")) and left.kind.value in {"name", "python"}:
            base = _restore_names(left.token, names)
            raise ValueError(
                f"In a formula, a power crosses terms, so a power of {base} is just {base}. For a "
                f"square, write I({base} ** 2)."
            )


def _check_removals(tree: Any, names: list[str]) -> None:
    """Reject the removal of a term that is not in the formula, which would silently do nothing."""
    nodes = [tree]
    while nodes:
        node = nodes.pop()
        nodes += (arguments := list(getattr(node, "args", [])))
        if not arguments or node.operator.symbol != "-":
            continue
        *kept, removed = ({*side.to_terms()} for side in arguments)
        for term in sorted(map(str, removed.difference(*kept))):
            if term in {"0", "1"}:
                continue
            if term.isidentifier():
                _column_position(term, names)
            raise ValueError(
                f"The formula takes away {_restore_names(term, names)!r}, which is not among the "
                "terms before it. Put a column name that has a '-' in back-ticks, and arithmetic "
                "in I(...)."
            )


def _alias_names(formula: str, names: list[str]) -> str:
    """Replace column names that are not plain identifiers by aliases, and expand ``.``.

    This ensures that a column name is never run as code.
    """
    positions = {normalize_unicode(name): position for position, name in enumerate(names)}

    def alias(name: str) -> str:
        if name not in positions:
            raise unknown_column(name, names)
        # Python normalises some non-ASCII letters in identifiers, such as the micro sign.
        is_plain = name.isascii() and name.isidentifier() and not keyword.iskeyword(name)
        is_plain = is_plain and not _ALIAS.search(name)
        return name if is_plain else f"_skbr_{positions[name]}_"

    def replace(match: re.Match[str]) -> str:
        if match["dot"]:
            return f"({' + '.join(map(alias, positions))})"
        if match["quoted"] is not None:
            return alias(match["quoted"])
        is_name = match["word"] in positions or _ALIAS.search(match["word"] or "")
        return alias(match["word"]) if is_name else match[0]

    return _TOKEN.sub(replace, normalize_unicode(formula))


def _restore_names(text: str, names: list[str]) -> str:
    """Replace the aliases in `text` by the column names, in back-ticks where they need them."""

    def show(match: re.Match[str]) -> str:
        name = names[int(match[1])]
        return name if name.isidentifier() else f"`{name}`"

    return _ALIAS.sub(show, text)


def _read_source(factor: Any, names: list[str]) -> Source:
    """Convert one of formulaic's factors to a reference to a column, or to rewritten code."""
    if factor.eval_method.value == "literal":
        raise ValueError(
            f"The formula has the constant {factor.expr} in a term. Put arithmetic in I(...), and "
            "a column name that is a number in back-ticks."
        )
    if factor.eval_method.value == "lookup":
        position = _column_position(factor.expr, names)
        return Source(name=names[position], columns=[position], code=None)
    tree = ast.parse(factor.expr, mode="eval")
    rewriter = _Rewriter(tree, names)
    code, name = ast.unparse(rewriter.visit(tree)), _restore_names(factor.expr, names)
    if not rewriter.columns:
        raise ValueError(f"{name!r} in the formula uses no column of X. Leave it out.")
    return Source(name=name, columns=sorted(rewriter.columns), code=code)


def _column_position(name: str, names: list[str]) -> int:
    """Return the position of the column with this name or alias."""
    if match := _ALIAS.fullmatch(name):
        return int(match[1])
    if name not in names:
        raise unknown_column(name, names)
    return names.index(name)


def unknown_column(name: str, names: list[str], subject: str = "The formula") -> ValueError:
    """Return the error for a name that is not a column, with a hint at the likely cause."""
    folded = {known.strip().casefold(): known for known in names}
    close = difflib.get_close_matches(name.casefold(), folded, n=1)
    hint = f"Did you mean {folded[close[0]]!r}? " if close else ""
    if name.partition(".")[0] in names:
        hint = f"To compute it from {name.partition('.')[0]!r}, write I({name}). "
    if name == "pd":
        hint = "A formula has no pandas: use np.digitize, np.datetime64 or a new column of X. "
    if not close and (len(names) == 1 or "Unnamed: 1" in names):
        hint = "If the file has lines above its header, check the skiprows of read_csv. "
    if len(names) == 1 and re.search(r"[;,|\t]", names[0]):
        hint = "X has one column, so check the sep of read_csv. "
    return ValueError(
        f"{subject} names {name!r}, which is not a column of X. {hint}The columns are "
        f"{listing(names, 20)}."
    )


class _Rewriter(ast.NodeTransformer):
    """Rewrite an expression into the code that is stored and evaluated, and reject common slips.

    A column becomes ``_columns[position]``, and each call of a stateful function is passed its own
    ``_states[i]``. Afterwards, `columns` holds the positions of the columns that were used.
    """

    def __init__(self, tree: ast.AST, names: list[str]) -> None:
        self.names = names
        self.functions = namespace()
        self.columns: set[int] = set()
        self.n_states = 0
        # The names that the expression itself defines, in a lambda or a comprehension.
        self.bound = {
            node.arg if isinstance(node, ast.arg) else node.id
            for node in ast.walk(tree)
            if isinstance(node, ast.arg)
            or (isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store))
        }

    def column(self, name: str) -> ast.expr:
        """Record that a column is used, and return the code that looks it up."""
        self.columns.add(position := _column_position(name, self.names))
        return _expression(f"_columns[{position}]")

    def visit_Name(self, node: ast.Name) -> ast.expr:
        """Treat a name as a column, unless it is a local variable or a known function."""
        is_known = node.id in self.functions or node.id in {"bool", "float", "int", "str"}
        if node.id in self.bound or (is_known and node.id not in self.names):
            return node
        return self.column(node.id)

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        """Widen fields such as ``date.dt.year``, which pandas returns as small integers."""
        if isinstance(node.value, ast.Name) and node.value.id in {"np", "contr"}:
            return node
        is_datetime_field = isinstance(node.value, ast.Attribute) and node.value.attr == "dt"
        self.generic_visit(node)
        return _call("_wide", node) if is_datetime_field else node

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        """Make arithmetic count booleans and avoid integer overflow, and reject ``x ^ 2``."""
        if isinstance(node.op, ast.BitXor) and isinstance(node.right, ast.Constant):
            raise ValueError("In an expression, '^' does not raise to a power. Write I(x ** 2).")
        self.generic_visit(node)
        if isinstance(node.op, ast.Add | ast.Sub):
            node.left = _call("_countable", node.left)
        if isinstance(node.op, ast.Add | ast.Sub | ast.Mult | ast.Pow):
            may_grow = ast.Constant(isinstance(node.op, ast.Pow))
            node.left, node.right = (
                _call("_wide", side, may_grow) for side in (node.left, node.right)
            )
        return node

    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        """Reject ``a > 1 & b``, which lacks brackets, and let `run_code` see comparisons to NaN."""
        for side in node.left, *node.comparators:
            if not (isinstance(side, ast.BinOp) and isinstance(side.op, ast.BitAnd | ast.BitOr)):
                continue
            parts = side.left, side.right
            is_mask = side is node.left and isinstance(side.right, ast.Constant)
            if not (is_mask or all(isinstance(part, ast.Compare) for part in parts)):
                raise ValueError(
                    f"In {_restore_names(ast.unparse(node), self.names)!r}, & and | act before the "
                    "comparison. Put each comparison in brackets, as in I((age > 50) & smoker)."
                )
        self.generic_visit(node)
        # Columns have no missing values, so only a computed operand can be NaN.
        operands = [
            s for s in (node.left, *node.comparators) if isinstance(s, ast.Call | ast.BinOp)
        ]
        return _call("_compared", node, *operands) if operands else node

    def visit_Call(self, node: ast.Call) -> ast.AST:
        """Check that a function is known, and pass a stateful one its state."""
        if not isinstance(node.func, ast.Name):
            return self.generic_visit(node)
        # A name that is called is a function, even if a column is also named "scale" or "C".
        function = node.func.id
        if function == "Q" and len(node.args) == 1 and isinstance(node.args[0], ast.Constant):
            name = str(node.args[0].value)
            return self.column(f"_skbr_{self.names.index(name)}_" if name in self.names else name)
        if function in _R_NAMES:
            raise ValueError(f"The formula calls R's {function}. Use {_R_NAMES[function]}.")
        if function not in self.functions and not hasattr(builtins, function):
            raise ValueError(
                f"The formula calls {_restore_names(function, self.names)!r}, which it does not "
                "know. It has ns, bs, cr, cc, poly, center, scale, C, I, log, exp and NumPy as np. "
                "Compute anything else as a column of X."
            )
        sizes = [*node.args[1:2], *(k.value for k in node.keywords if k.arg in {"df", "degree"})]
        if (
            function in STATEFUL
            and any(
                isinstance(size, ast.Constant) and isinstance(size.value, int) and size.value > 1000
                for size in sizes
            )
            and function not in {"center", "scale", "standardize"}
        ):
            raise ValueError(f"The formula asks {function} for over 1,000 features. Lower its df.")
        node.args = [self.visit(argument) for argument in node.args]
        node.keywords = [self.visit(argument) for argument in node.keywords]
        if function in STATEFUL:
            node.keywords.append(ast.keyword("_state", _expression(f"_states[{self.n_states}]")))
            self.n_states += 1
        return node


def _expression(code: str) -> ast.expr:
    return ast.parse(code, mode="eval").body


def _call(function: str, *arguments: ast.expr) -> ast.expr:
    return ast.Call(ast.Name(function, ast.Load()), list(arguments), [])
