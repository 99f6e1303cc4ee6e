"""Fail if any module of the gateway imports a package that the plain install lacks."""

import ast
import sys
from collections.abc import Iterator
from pathlib import Path

PLAIN = {"ttp_edge", "click", "cryptography", "msgspec", "numpy", "onnxruntime", "paho", "pysnmp", "pyasn1"}


def strangers(root: Path) -> Iterator[str]:
    for path in sorted(root.rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                names = (
                    [node.module or ""] if isinstance(node, ast.ImportFrom) else [alias.name for alias in node.names]
                )
                for package in {name.partition(".")[0] for name in names} - PLAIN - sys.stdlib_module_names:
                    yield f"{path}:{node.lineno}: imports {package}"


if __name__ == "__main__":
    problems = list(strangers(Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parent.parent / "edge"))
    sys.exit("\n".join(problems) or print("the gateway imports no workstation package"))
