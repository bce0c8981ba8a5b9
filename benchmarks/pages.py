"""Figures as Markdown: a section for each benchmark, and the table of claims that sums them up."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from benchmarks.contents import PAGES, Page, Section, find
from benchmarks.support import Figure, Table
from benchmarks.targets import MET, MISSED, verdict

DOCS = Path(__file__).parent.parent / "docs"
_CLAIMS = ("Question", "Claim", "Data", "Result")
_FIGURES = ("Figure", "Measured", "Target", "Result", "Data")


def shown(value: float | str) -> str:
    if isinstance(value, str):
        return value
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"


def _row(cells: Iterable[float | str]) -> str:
    return f"| {' | '.join(map(shown, cells))} |\n"


def _table(header: Sequence[str], rows: Iterable[Sequence[float | str]]) -> str:
    return _row(header) + "|---" * len(header) + "|\n" + "".join(map(_row, rows))


def section_text(benchmark: str, method: str, results: Sequence[Figure | Table]) -> str:
    parts = [
        f"## {find(benchmark)[1].title}\n",
        f"{method}\n",
        f"Run as `python -m benchmarks {benchmark}`.\n",
    ]
    if figures := [result for result in results if isinstance(result, Figure)]:
        parts.append(_table(_FIGURES, [(f.name, f.value, f.target, verdict(f), f.data) for f in figures]))
    for table in results:
        if isinstance(table, Table):
            parts += [f"**{table.title}** ({table.data})\n", _table(table.header, table.rows)]
    return "\n".join(parts)


def _written(page: Page, docs: Path) -> dict[str, str]:
    """Benchmark -> its section."""
    path = docs / "benchmarks" / f"{page.name}.md"
    sections = re.split(r"(?m)^(?=## )", path.read_text())[1:] if path.exists() else []
    return {re.findall(r"(?m)^Run as `python -m benchmarks (\w+)`", text)[0]: text for text in sections}


def write_section(benchmark: str, text: str, docs: Path = DOCS) -> None:
    page, _ = find(benchmark)
    texts = _written(page, docs) | {benchmark: text}
    parts = [f"# {page.question}", "[Benchmarks](../benchmarks.md) names the machine and the data."]
    parts += [texts[section.benchmark].rstrip() for section in page.sections if section.benchmark in texts]
    (docs / "benchmarks").mkdir(exist_ok=True)
    (docs / "benchmarks" / f"{page.name}.md").write_text("\n\n".join(parts) + "\n")


def _claim(page: Page, section: Section, text: str) -> tuple[str, str, str]:
    rows = [line[2:-2].split(" | ") for line in text.splitlines() if line.startswith("| ")]
    figures = [dict(zip(_FIGURES, row, strict=True)) for row in rows if len(row) == len(_FIGURES)]
    judged = [figure for figure in figures if figure["Result"].startswith((MET, MISSED))]
    missed = [figure["Figure"] for figure in judged if figure["Result"] == MISSED]
    result = f"{MISSED} {len(missed)} of {len(judged)}: {'; '.join(missed)}" if missed else MET
    anchor = re.sub(r"[^\w\- ]", "", section.title.lower()).replace(" ", "-")
    data = " and ".join(sorted({figure["Data"] for figure in judged}))
    return f"[{section.claim}](benchmarks/{page.name}.md#{anchor})", data, result if judged else "no target"


def claims_table(docs: Path = DOCS) -> str:
    rows = []
    for page in PAGES:
        texts, question = _written(page, docs), f"[{page.question}](benchmarks/{page.name}.md)"
        for section in page.sections:
            if section.claim and section.benchmark in texts:
                rows.append((question, *_claim(page, section, texts[section.benchmark])))
                question = ""
    return _table(_CLAIMS, rows)


def write_claims(docs: Path = DOCS) -> None:
    index = docs / "benchmarks.md"
    old = re.escape(_row(_CLAIMS)) + r"(?:\|.*\n)*"
    index.write_text(re.sub(old, lambda _: claims_table(docs), index.read_text(), count=1))
