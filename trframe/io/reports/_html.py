"""A run as one self-contained web page."""

from html import escape
from typing import Any

from ...core._result import Result
from ._charts import history_charts, to_svg
from ._solutions import Limit

_SHOWN = 200
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; max-width: 82rem; margin: 2rem auto; padding: 0 1rem }
th, td { padding: .15rem 1.2rem .15rem 0; text-align: left; vertical-align: top }
td { overflow-wrap: anywhere; font-variant-numeric: tabular-nums }
svg { max-width: 100%; margin-top: 1.5rem }
"""


def page(title: str, body: str) -> str:
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{escape(title)}</title><style>{_STYLE}</style></head>\n"
        f"<body><h1>{escape(title)}</h1>\n{body}</body></html>\n"
    )


def report(name: str, result: Result, names: list[str], limits: list[Limit]) -> str:
    rows = [one[1:] for one in limits if one.kind == "constraint"]
    bounded: list[Any] = [one[1:] for one in limits if one.kind == "bound"]
    header = ["name", "value", "multiplier of its bounds"][: 2 + bool(bounded)]
    body = (
        result._repr_html_(),
        *map(to_svg, history_charts(result)),
        _table("Variables", header, bounded or list(zip(names, result.x.tolist()))),
        _table("Constraints", ["name", "value", "multiplier"], rows) if rows else "",
    )
    return page(f"{name}: {'solved' if result.success else 'not solved'}", "\n".join(body))


def _table(title: str, header: list[str], rows: list[Any]) -> str:
    count = f" (the first {_SHOWN} of {len(rows):,})" if len(rows) > _SHOWN else ""
    lines = ["".join(f"<th>{text}</th>" for text in header)]
    for name, *numbers in rows[:_SHOWN]:
        lines.append(f"<td>{escape(name)}</td>" + "".join(f"<td>{v:.10g}</td>" for v in numbers))
    return f"<h2>{title}{count}</h2><table>{''.join(f'<tr>{line}</tr>' for line in lines)}</table>"
