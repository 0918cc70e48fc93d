"""The rules of the design that imports do not show. `make lint` runs this."""

import ast
import re
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]
PARSERS = {"startswith", "endswith", "removeprefix", "removesuffix"}
PARSERS |= {"partition", "rpartition", "split", "rsplit"}
# The offsets of kinks.py lie below the IR, and never reach a model.
MAY_NAME = ("neurocontrol/ir/symbols.py", "neurocontrol/symbolic/kinks.py")
MAY_PARSE = ("neurocontrol/ir/", MAY_NAME[1])


def fault(node, file):
    match node:
        case ast.Constant(str(text)) if re.match(r"@(?!kernel\b)[a-z=]", text):
            return file not in MAY_NAME and "Make an @ name with ir/symbols.py."
        case ast.JoinedStr([ast.Constant("@"), *_]):
            return file not in MAY_NAME and "Make an @ name with ir/symbols.py."
        case ast.Attribute(ast.Attribute(ast.Name("field" | "function"))):
            pass  # of a dataclass, or of LLVM
        case ast.Attribute(ast.Attribute(_, "name"), method) if method in PARSERS:
            return not file.startswith(MAY_PARSE) and "Only ir/ parses a symbol's name."
        case ast.Call(ast.Name(name) | ast.Attribute(_, name)) if name.startswith("wire_"):
            return not file.startswith("neurocontrol/model/") and "Only model/ wires blocks."
    return None


def faults():
    for folder in ("neurocontrol", "plants", "controllers"):
        for path in sorted((ROOT / folder).rglob("*.py")):
            file = path.relative_to(ROOT).as_posix()
            for node in ast.walk(ast.parse(path.read_text("utf-8"))):
                if words := fault(node, file):
                    yield f"{file}:{node.lineno}: {words}"


if __name__ == "__main__":
    sys.exit("\n".join(faults()) or None)
