"""Every note has a code with a row in the manual, and no user's text is ever read as a template."""

import ast
import re
from pathlib import Path

ROOT = Path(__file__).parents[1]
MODULES = {
    path: ast.parse(path.read_text("utf-8"))
    for path in (ROOT / "bayes_psmi").rglob("*.py")
    if path.parent.name != "messages"
}


def calls(*names):
    for path, tree in MODULES.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.Call) and getattr(node.func, "id", None) in names:
                yield f"{path.name}:{node.lineno}", node


def test_the_manual_has_one_row_for_each_code_and_no_other():
    pages = "".join(path.read_text("utf-8") for path in (ROOT / "docs/warnings").glob("*.md"))
    rows = re.findall(r"^\| `(\w+)` \|", pages, re.MULTILINE)
    made = {getattr(call.args[0], "value", None) for _, call in calls("remark", "doubt", "Note")}
    assert made - {None} <= set(rows)
    constants = (node for tree in MODULES.values() for node in ast.walk(tree))
    assert set(rows) <= {node.value for node in constants if isinstance(node, ast.Constant)}
    assert len(rows) == len(set(rows))


def test_no_template_is_a_formatted_string():
    formatted = [
        place
        for place, call in calls("say", "remark", "doubt", "refusal", "voiced")
        if any(isinstance(node, ast.JoinedStr) for each in call.args for node in ast.walk(each))
    ]
    assert formatted == []
