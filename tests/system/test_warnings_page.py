"""The manual's page of warnings and the source say the same things."""

import ast
import re
from pathlib import Path

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "docs/reference/warnings.md").read_text(encoding="utf-8")
QUOTED = set(re.findall(r"^\| (.+?) \|", PAGE, re.MULTILINE)) - {"the warning says", "---"}
# What takes a warning, or is named for making one.
WARNS = re.compile(r"\b(\w*warn\w*|Notice)(\(|\.append| \+?= |=\[)")
# A converted batch file and the report's captions explain themselves.
HOST = ROOT / "host/quietbore"
SOURCES = [
    p for p in HOST.rglob("*.py") if p.relative_to(HOST).parts[0] not in ("config", "report")
]


def texts(node):
    """Each string under `node` but docstrings, with … for what is formatted into it."""
    if isinstance(node, ast.JoinedStr):
        yield "".join(p.value if isinstance(p, ast.Constant) else "…" for p in node.values)
    elif isinstance(node, ast.Constant) and isinstance(node.value, str):
        yield node.value
    elif not (isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)):
        for child in ast.iter_child_nodes(node):
            yield from texts(child)


def warns(node):
    if isinstance(node, ast.FunctionDef):
        return "warn" in node.name
    simple = isinstance(node, ast.Expr | ast.Assign | ast.AugAssign | ast.Return)
    return simple and WARNS.search(ast.unparse(node))


def quotes(phrase, text):
    return re.search(".*".join(re.escape(part.strip()) for part in phrase.split("…")), text, re.I)


def test_the_page_quotes_every_warning_and_nothing_else():
    trees = [ast.parse(path.read_text(encoding="utf-8")) for path in SOURCES]
    everything = "\n".join(text for tree in trees for text in texts(tree))
    assert {phrase for phrase in QUOTED if not quotes(phrase, everything)} == set()

    nodes = (node for tree in trees for node in ast.walk(tree) if warns(node))
    sentences = {t for node in nodes for t in texts(node) if t.count(" ") > 3 and t.endswith(".")}
    assert len(sentences) > 80
    assert {text for text in sentences if not any(quotes(each, text) for each in QUOTED)} == set()
