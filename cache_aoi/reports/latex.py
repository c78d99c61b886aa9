"""Tables for a paper, which need only `booktabs`, and in which all text stays text."""

import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import product

from cache_aoi.reports.cells import Table

_SIGNS = {
    **{sign: rf"\{sign}" for sign in "#$%&_{}"},
    # After `\\` or a rule these would begin an argument, and the others a ligature.
    **{sign: f"{{{sign}}}" for sign in "[]*"},
    **{sign: f"{sign}{{}}" for sign in "-!?,"},
    **{"\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", '"': r"\texttt{\char34}"},
    **{"`": r"\textasciigrave{}", "'": "'{}", "–": "--", "…": r"\ldots{}", "ß": r"\ss{}"},
    **{"±": r"$\pm$", "×": r"$\times$", "·": r"$\cdot$", "ø": r"\o{}", "Ø": r"\O{}"},
}
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327", "`'^~\"rvc", strict=True))
#: A page is too narrow for these. What a group was given becomes its heading.
_TOO_WIDE = ("Given", "Beats the next", "Training", "IQM's 95% interval")
#: The letters across and the rows down that a page holds, shrunk by a third at most.
_WIDTH, _HEIGHT = 130, 36
#: LaTeX stops if many more tables than these are waiting for a page.
_FLOATS = 16
_PREAMBLE = (
    r"% Needs \usepackage{booktabs}. With graphicx too, a table wider than the line is shrunk."
)
_SHRINK = (
    r"\providecommand{\resizebox}[3]{#3}"
    r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%"
)


def as_latex(tables: Iterable[Table]) -> str:
    parts = [part for table in tables for part in _parts(table)]
    for place in range(_FLOATS, len(parts), _FLOATS):
        parts[place] = "\\clearpage\n" + parts[place]
    return "\n".join([_PREAMBLE, *parts])


def _parts(table: Table) -> Iterator[str]:
    """What no page holds goes on in further tables, with the notes under the last."""
    count = len(table.rows)
    spans = [range(top, min(top + _HEIGHT, count)) for top in range(0, count or 1, _HEIGHT)]
    parts = list(product(_column_groups(table), spans))
    for number, (kept, span) in enumerate(parts, 1):
        caption = f"{table.title}. {table.caption}" if number == 1 else f"{table.title}, continued."
        notes = table.notes if number == len(parts) else []
        yield _table(replace(table, caption=caption, notes=notes), kept, span)


def _column_groups(table: Table) -> list[list[int]]:
    """Each group repeats the columns that name a row."""
    names = list(range(table.header.index("Policy") + 1 if "Rank" in table.header else 1))
    widths = [
        2 + max([len(name), *(len(row[place].text) for row in table.rows)])
        for place, name in enumerate(table.header)
    ]
    groups = [[*names]]
    for place in range(len(names), len(widths)):
        if table.header[place] not in _TOO_WIDE:
            if groups[-1] != names and sum(widths[n] for n in [*groups[-1], place]) > _WIDTH:
                groups.append([*names])
            groups[-1].append(place)
    return groups


def _table(table: Table, kept: Sequence[int], span: range) -> str:
    aligned = "".join("l" if all(row[n].value is None for row in table.rows) else "r" for n in kept)
    body = []
    for place in span:
        row = table.rows[place]
        if "Given" in table.header and place in (span.start, *table.breaks):
            given = _escaped(row[table.header.index("Given")].text)
            body += [r"\addlinespace", rf"\multicolumn{{{len(kept)}}}{{l}}{{Given: {given}}} \\"]
        body.append(_line([row[n].text for n in kept]))
    lines = [r"\begin{table}[htbp]", rf"\caption{{{_escaped(table.caption)}}}"]
    lines += [r"\smallskip\centering\footnotesize\setlength{\tabcolsep}{4pt}", _SHRINK]
    lines += [rf"\begin{{tabular}}{{{aligned}}}", r"\toprule"]
    lines += [_line([table.header[n] for n in kept]), r"\midrule", *body]
    lines += [r"\bottomrule", r"\end{tabular}}", r"\par\smallskip\raggedright"]
    return "\n".join([*lines, *map(_escaped, table.notes), r"\end{table}", ""])


def _line(texts: Sequence[str]) -> str:
    return " & ".join(map(_escaped, texts)) + r" \\"


def _escaped(text: str) -> str:
    escaped = "".join(map(_letter, unicodedata.normalize("NFC", text)))
    # Only a sign that follows can make a ligature, so most guards can go again.
    return re.sub(r"([-!?,'])\{\}(?=[\w ]|$)", r"\1", escaped)


def _letter(letter: str) -> str:
    """pdfLaTeX stops at a letter that its fonts lack, so that is shown by its number."""
    base, *marks = list(unicodedata.normalize("NFD", letter))
    if letter in _SIGNS or " " <= letter <= "~":
        return _SIGNS.get(letter, letter)
    if base.isascii() and base.isalpha() and len(marks) == 1 and marks[0] in _ACCENTS:
        return rf"\{_ACCENTS[marks[0]]}{{{base}}}"
    return f"{{[}}U+{ord(letter):04X}{{]}}"
