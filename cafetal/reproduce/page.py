"""The findings as one HTML page that needs no other file, no script and no network."""

import base64
from collections.abc import Iterable, Mapping, Sequence
from html import escape

from cafetal.reproduce.findings import Number, Paper
from cafetal.version import __version__

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1b1b1b; background: white; max-width: 74rem;
       margin: auto; padding: 1rem 1.25rem 4rem }
h2 { border-top: 2px solid #1b1b1b; padding-top: 1rem; margin-top: 3rem }
p, dl { max-width: 50rem }  dt { font-weight: 600 }  a { color: #005a8c }
.wide { overflow-x: auto }
table { border-collapse: collapse; font-size: .92rem; margin-bottom: 1rem }
th, td { padding: .35rem .7rem; border-bottom: 1px solid #ddd; text-align: left; vertical-align: top }
.number { text-align: right; white-space: nowrap; font-variant-numeric: tabular-nums }
td:first-child:not(.number) { min-width: min(18rem, 40vw) }
.differs { background: #fdf1e3 }
.figures { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(100%, 30rem), 1fr));
           gap: 1.5rem }
figure { margin: 0; break-inside: avoid }  figure.broad { grid-column: 1 / -1 }
img { max-width: 100% }  figcaption { font-size: .92rem }
"""
_INTRODUCTION = (
    "Every value marked as ours, and every figure, was computed in the run that wrote this page. A number "
    "agrees when ours rounds to the printed one. The difference is ours less the printed."
)


class _Html(str):
    """Markup of our own, which is not to be escaped."""


class _Figures(str):
    """A number already written out."""


def page(papers: Mapping[str, Paper], images: Mapping[tuple[str, str], bytes]) -> str:
    """`images` holds each PNG, by its paper's key and its own name."""
    overview = _table(
        ["Paper", "Subject", "Figures", "Numbers that agree", "Claims that hold"],
        [
            [
                _Html(f'<a href="#{key}">{escape(paper.citation)}</a>'),
                paper.subject,
                len(paper.pictures),
                _share([each.agrees for each in paper.numbers]),
                _share([each.holds for each in paper.claims]),
            ]
            for key, paper in papers.items()
        ],
    )
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1"><link rel="icon" href="data:,">'
        f"<title>The papers, reproduced</title><style>{_STYLE}</style></head>\n<body>"
        f"<h1>The papers, reproduced</h1><p>By cafetal {__version__}. {_INTRODUCTION}</p>{overview}\n"
        + "\n".join(_section(key, paper, images) for key, paper in papers.items())
        + "</body></html>\n"
    )


def _share(passed: Sequence[bool]) -> str:
    return _Figures(f"{sum(passed)} of {len(passed)}" if passed else "none to check")


def _section(key: str, paper: Paper, images: Mapping[tuple[str, str], bytes]) -> str:
    parts = [
        f'<h2 id="{key}">{escape(paper.citation)}: {escape(paper.subject)}</h2><p>{escape(paper.remark)}</p>'
    ]
    if paper.numbers:
        header = ["Quantity", "Printed", "Ours", "Difference", "Verdict"]
        marked = [not each.agrees for each in paper.numbers]
        parts += ["<h3>Printed numbers</h3>", _table(header, list(map(_number, paper.numbers)), marked)]
    if paper.claims:
        rows = [[each.says, "Holds" if each.holds else "Fails", each.found] for each in paper.claims]
        marked = [not each.holds for each in paper.claims]
        parts += ["<h3>Claims</h3>", _table(["The claim, in our words", "Verdict", "Ours"], rows, marked)]
    for table in paper.tables:
        parts += [f"<h3>{escape(table.caption)}</h3>", _table(table.header, table.rows)]
    parts.append('<h3>Figures</h3><div class="figures">')
    for name, caption, figure in paper.pictures:
        source = base64.b64encode(images[key, name]).decode()
        broad = ' class="broad"' if figure.get_figwidth() > 10 else ""
        parts.append(
            f'<figure{broad}><img alt="{escape(caption)}" src="data:image/png;base64,{source}">'
            f"<figcaption>{escape(caption)}</figcaption></figure>"
        )
    parts.append("</div><h3>What cannot be computed</h3><dl>")
    parts += [f"<dt>{escape(what)}</dt><dd>{escape(why)}</dd>" for what, why in paper.missing.items()]
    return "\n".join([*parts, "</dl>"])


def _number(number: Number) -> list[str | float]:
    verdict = "Agrees" if number.agrees else f"Differs. {number.reason or 'We know of no reason.'}"
    difference = "0" if abs(number.difference) <= 1e-12 * abs(number.ours) else f"{number.difference:+.3g}"
    return [number.what, _Figures(number.printed), number.ours, _Figures(difference), verdict]


def _table(header: Sequence[str], rows: Sequence[Sequence[str | float]], marked: Sequence[bool] = ()) -> str:
    aligned = [' class="number"' * isinstance(cell, _Figures | int | float) for cell in rows[0]]

    def cells(tag: str, row: Iterable[str | float]) -> str:
        return "".join(f"<{tag}{side}>{_text(cell)}</{tag}>" for side, cell in zip(aligned, row, strict=True))

    body = "\n".join(
        ('<tr class="differs">' if marked and marked[index] else "<tr>") + f"{cells('td', row)}</tr>"
        for index, row in enumerate(rows)
    )
    head = f"<thead><tr>{cells('th', header)}</tr></thead>"
    return f'<div class="wide"><table>{head}<tbody>{body}</tbody></table></div>'


def _text(cell: str | float) -> str:
    return cell if isinstance(cell, _Html) else escape(cell) if isinstance(cell, str) else f"{cell:.8g}"
