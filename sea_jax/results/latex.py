"""LaTeX tables that need no package."""

from collections.abc import Sequence

from sea_jax.results import table

_NAMED = {"\\": "textbackslash", "~": "textasciitilde", "^": "textasciicircum"}
_NAMED |= {"<": "textless", ">": "textgreater", "|": "textbar"}
# A bracket or a star at the start of a row would be taken for an option of the line break before it.
_ESCAPES = {c: f"\\{c}" for c in "&%$#_{}"} | {c: f"\\{name}{{}}" for c, name in _NAMED.items()}
_ESCAPES |= {c: f"{{{c}}}" for c in "[*"}


def text(words: object) -> str:
    return table.plain(words).translate(str.maketrans(_ESCAPES))


def _number(written: str) -> str:
    digits, _, power = written.partition("e")
    digits = digits.replace(",", "{,}").replace("inf", r"\infty").replace("nan", r"\mathrm{NaN}")
    return rf"{digits} \times 10^{{{int(power)}}}" if power else digits


def numbers(cell: str) -> str:
    """From a plain table's number, or its mean and half-width."""
    return "$" + r" \pm ".join(map(_number, cell.split(" +- "))) + "$"


def render(header: Sequence[str], rows: Sequence[Sequence[str]], remarks: Sequence[str]) -> str:
    """The cells of `rows` are LaTeX already. The header and the remarks below the table are plain text."""
    width = len(header)
    lines = [
        rf"\begin{{tabular}}{{l{'r' * (width - 1)}}}",
        r"\hline",
        " & ".join(map(text, header)) + r" \\",
        r"\hline",
        *(" & ".join(row) + r" \\" for row in rows),
        r"\hline",
        *(
            rf"\multicolumn{{{width}}}{{p{{0.8\linewidth}}}}{{\footnotesize {text(line)}}} \\"
            for line in remarks
        ),
        r"\end{tabular}",
    ]
    return "\n".join(lines) + "\n"
