"""Write the generated pages. Each other module here gives one: its `PATH`, and its `page()`."""

import runpy
from pathlib import Path

DOCS = Path(__file__).parents[1]


def pages() -> dict[Path, str]:
    """The text that each generated page should have."""
    modules = [runpy.run_path(str(path)) for path in sorted(DOCS.glob("generate/[!_]*.py"))]
    return {DOCS / module["PATH"]: module["page"]() for module in modules}


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, encoding="utf-8", newline="\n")
