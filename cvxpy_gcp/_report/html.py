"""Reports in a notebook. Colours are inherited, so that light and dark themes both work."""

from html import escape
from typing import Any

from .text import COLUMNS, cells, notes, outcome

_CELL = "padding:2px 6px;border-bottom:1px solid #88888860;text-align:{};white-space:nowrap"


def report_table(report: Any) -> str:
    bracket, *lines = map(escape, [*outcome(report), *notes(report)])
    rows = (_row("td", cells(number, step)) for number, step in enumerate(report.steps, start=1))
    return (
        f"<div><p><b>{bracket}</b><br>{'<br>'.join(lines)}</p>"
        '<table style="border-collapse:collapse;font-variant-numeric:tabular-nums">'
        f"<thead>{_row('th', COLUMNS)}</thead><tbody>{''.join(rows)}</tbody></table></div>"
    )


def _row(tag: str, contents: tuple[str, ...]) -> str:
    sides = ("left" if column in ("step", "status") else "right" for column in COLUMNS)
    row = (
        f'<{tag} style="{_CELL.format(side)}">{escape(content)}</{tag}>'
        for side, content in zip(sides, contents)
    )
    return f"<tr>{''.join(row)}</tr>"
