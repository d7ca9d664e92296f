"""A run as one self-contained web page."""

from html import escape

from ..core._result import Result
from ._charts import history_charts, to_svg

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


def report(name: str, result: Result, names: list[str]) -> str:
    rows = (
        f"<tr><td>{escape(k)}</td><td>{v:.10g}</td></tr>"
        for k, v in zip(names, result.x[:_SHOWN].tolist())
    )
    count = f" (the first {_SHOWN} of {len(names):,})" if len(names) > _SHOWN else ""
    body = (
        result._repr_html_(),
        *map(to_svg, history_charts(result)),
        f"<h2>Variables{count}</h2><table><tr><th>name</th><th>value</th></tr>{''.join(rows)}</table>",
    )
    return page(f"{name}: {'solved' if result.success else 'not solved'}", "\n".join(body))
