import ast
import re
import subprocess
import sys

import pytest

LAYERS = ["cache_envs", "baselines", "agents", "cache_aoi"]
# What the floors above may import of `cache_envs`, besides the package itself.
OPEN_MODULES = {
    *(
        "problems",
        "origins",
        "polling",
        "task",
        "scenario",
        "trace",
        "logs",
        "chains",
        "water_filling",
    ),
    *("core.arrays", "core.checks", "core.rendering", "core.vector"),
    *("io.canvas", "io.spreadsheet", "io.storage", "freshness.network", "relay.scenario"),
}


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
        "print(*{'torch', 'pandas', 'polars', 'matplotlib', 'pooch'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == ""


def modules_imported(root, node):
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        for alias in node.names:
            path = root.joinpath(*node.module.split("."), alias.name)
            is_module = path.is_dir() or path.with_suffix(".py").exists()
            yield f"{node.module}.{alias.name}" if is_module else node.module


@pytest.mark.parametrize("package", LAYERS[1:])
def test_upper_floors_name_no_simulator_and_use_only_the_open_modules(root, package):
    for path in (root / package).rglob("*.py"):
        text = path.read_text("utf-8")
        assert not re.search("simulator", text, re.IGNORECASE), path
        nodes = ast.walk(ast.parse(text))
        imported = {name for node in nodes for name in modules_imported(root, node)}
        inner = {name.partition(".")[2] for name in imported if name.startswith("cache_envs.")}
        assert inner <= OPEN_MODULES, path


def test_policies_never_ask_for_the_truth(root):
    for path in (root / "baselines/policies").glob("*.py"):
        assert not re.search(r"Truth|\.truth\b", path.read_text("utf-8")), path
