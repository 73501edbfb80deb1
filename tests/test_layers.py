import ast
import subprocess
import sys
from graphlib import TopologicalSorter

from helpers import ROOT

SOURCE = ROOT / "src"
#: Each imports only from those before it.
LAYERS = [
    "files",
    "physics",
    "data",
    "networks",
    "bayes",
    "uncertainty",
    "models",
    "evaluation",
    "training",
    "thermography",
    "cli",
]
HOMES = {
    "lightning": {"data", "training"},
    "hydra": {"training"},
    "wandb": {"training"},
    "torch": set(LAYERS) - {"files"},
}


def name_of(path):
    return ".".join(path.relative_to(SOURCE).with_suffix("").parts).removesuffix(".__init__")


MODULES = {name_of(path): path for path in (SOURCE / "bpinn").rglob("*.py")}


def imports_of(path):
    """Those inside functions too."""
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            names = (f"{node.module}.{alias.name}" for alias in node.names)
            yield from (name if name in MODULES else node.module for name in names)


def test_imports_point_one_way():
    for index, layer in enumerate(LAYERS):
        for path in (SOURCE / "bpinn" / layer).rglob("*.py"):
            for package, module, *_ in (f"{name}.".split(".") for name in imports_of(path)):
                assert not (package == "bpinn" and module in LAYERS[index + 1 :]), path
                assert (package, module) != ("bpinn", "") or layer == "cli", path
                assert layer in HOMES.get(package, LAYERS), path


def test_no_modules_import_each_other_in_a_circle():
    graph = {name: set(imports_of(path)) & MODULES.keys() for name, path in MODULES.items()}
    assert set(TopologicalSorter(graph).static_order()) == MODULES.keys()


def test_a_training_loads_no_camera_formats_and_no_thermography(tmp_path):
    code = "import sys; from bpinn.cli.main import main; main(sys.argv[1:]); print(*sys.modules)"
    words = "train", "task=sr", "debug=smoke", "logger=csv", f"out={tmp_path}"
    loaded = subprocess.check_output([sys.executable, "-c", code, *words], text=True).split()
    assert "bpinn.training.run" in loaded
    assert not [name for name in loaded if name.startswith(("bpinn.thermography", "bpinn.files.formats"))]
