import ast
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
LAYERS = ["envs", "baselines", "agents", "experiments"]


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_run_one_way_and_are_relative(layer):
    for path in (ROOT / layer).rglob("*.py"):
        package = path.relative_to(ROOT).parts[:-1]
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                assert not any(alias.name.startswith("restock") for alias in node.names), path
            elif isinstance(node, ast.ImportFrom):
                assert node.level or not node.module.startswith("restock"), path
                if node.level > len(package):
                    names = [node.module] if node.module else [alias.name for alias in node.names]
                    reached = {name.split(".")[0] for name in names}
                    assert reached <= {"ENV_IDS", *LAYERS[: LAYERS.index(layer) + 1]}, path
