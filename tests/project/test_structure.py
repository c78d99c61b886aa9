import ast
import subprocess
import sys

import pytest

LAYERS = ["cache_envs", "baselines", "agents", "cache_aoi"]


def imported_by(nodes):
    for node in nodes:
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield node.module.partition(".")[0]


@pytest.mark.parametrize("package", LAYERS)
def test_imports_run_downward(root, package):
    for path in (root / package).rglob("*.py"):
        tree = ast.parse(path.read_text("utf-8"))
        assert set(imported_by(ast.walk(tree))).isdisjoint(LAYERS[LAYERS.index(package) + 1 :]), (
            path
        )
        assert package != "cache_aoi" or "agents" not in imported_by(tree.body), path


def test_importing_loads_nothing_heavy():
    script = (
        "import sys, gymnasium; gymnasium.make('cache_envs:CacheAoI-v0'); import baselines, agents;"
        "print(*{'torch', 'pandas', 'matplotlib'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == ""
