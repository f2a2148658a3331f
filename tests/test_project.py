"""The project as a whole: its layers, its public names, its wheel, and the examples it shows."""

import ast
import graphlib
import os
import re
import runpy
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

import hdrvideo

ROOT = Path(__file__).parents[1]
LAYERS = [
    "errors", "paths", "interrupts", "compute", "colour", "calibration", "ccrf", "frame", "stages", "media",
    "capture", "jobs", "pipeline", "calls", "file_calls", "viewer", "bench", "cli", "__main__", "__init__",
]  # fmt: skip


def python(code, *arguments, **options):
    done = subprocess.run([sys.executable, "-c", code, *arguments], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_imports_run_one_way():
    for path in (ROOT / "hdrvideo").rglob("*.py"):
        layer = LAYERS.index(path.relative_to(ROOT / "hdrvideo").parts[0].removesuffix(".py"))
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("hdrvideo"):
                assert LAYERS.index([*node.module.split("."), "__init__"][1]) <= layer, (
                    f"{path}: {node.module}"
                )


def test_no_files_import_each_other():
    imports = {}
    for path in (ROOT / "hdrvideo").rglob("*.py"):
        name = ".".join(path.relative_to(ROOT).with_suffix("").parts)
        nodes = [
            n for n in ast.walk(ast.parse(path.read_text(encoding="utf-8"))) if isinstance(n, ast.ImportFrom)
        ]
        imports[name] = {n.module for n in nodes} | {f"{n.module}.{a.name}" for n in nodes for a in n.names}
    assert len(imports) > 100
    graphlib.TopologicalSorter(imports).prepare()  # raises, naming the files of a cycle


def test_only_the_compute_library_writes_to_private_members_of_other_objects():
    found = [
        f"{path.relative_to(ROOT)}:{node.lineno}"
        for path in (ROOT / "hdrvideo").rglob("*.py")
        if "compute" not in path.relative_to(ROOT).parts
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store)
        if re.match("_[^_]", node.attr) and ast.unparse(node.value) != "self"
    ]
    assert found == []


def test_help_loads_no_heavy_library():
    code = "import sys, hdrvideo.cli\ntry: hdrvideo.cli.main(['--help'])\nfinally: print(*sys.modules)"
    assert not {"numba", "cv2", "av", "OpenGL", "glfw", "scipy", "matplotlib", "dask"} & set(
        python(code).split()
    )


def test_kept_kernels_of_the_default_chain_load_without_scipy():
    """It takes a third of a second, and some of numba's array functions bring it in."""
    code = """
import sys, numpy as np, hdrvideo
rng = np.random.default_rng(0)
settings = dict(backend="cpu", motion="flow", denoise=True, tone=hdrvideo.ToneMap(operator="fusion"))
with hdrvideo.Pipeline(hdrvideo.Profile.srgb(), (0, 3), **settings) as p:
    for i in range(5):
        p.push(rng.integers(256, size=(64, 96, 3), dtype=np.uint8), i % 2)
print(*sys.modules)
"""
    python(code)  # which may have to compile
    assert "scipy.linalg" not in python(code).split()


def test_every_public_name_is_documented():
    from hdrvideo import compute

    for module, page in ((hdrvideo, "api.md"), (compute, "compute.md")):
        text = (ROOT / "docs" / page).read_text(encoding="utf-8")
        assert [name for name in module.__all__ if not re.search(rf"`{name}\b", text)] == []
        assert all(getattr(module, name) for name in module.__all__)


def test_a_wheel_finds_its_shaders_and_tables_outside_the_checkout(tmp_path, gl_kernel):
    python("import sys, hatchling.build; hatchling.build.build_wheel(sys.argv[1])", tmp_path, cwd=ROOT)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
        assert "hdrvideo/py.typed" in wheel.namelist()
    code = """
import numpy as np, hdrvideo
from hdrvideo.paths import shipped
tables = hdrvideo.Tables.load(shipped("luts") / "srgb-0-3.npz")
with hdrvideo.Pipeline(tables.profile, tables.ev, backend="gl", tables=tables) as pipeline:
    print(shipped("shaders"), pipeline.push(np.full((4, 4, 3), 60, np.uint8), 0).mean().round(-1))
"""
    said = python(code, cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(tmp_path / "site")})
    assert said.split() == [str(tmp_path / "site" / "hdrvideo" / "shaders"), "120.0"]


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("custom_operator", r"cpu: (\[.*\])\ngl: \1"),
        ("custom_estimator", "Wrote hat.npz"),
        ("merge_frames", r"median error is [0-2]\.\d%"),
        ("expand_picture", r"203 nits to (9\d\d|1000); the wall stayed at 4\."),
    ],
)
def test_the_demos(name, expected, tmp_path, monkeypatch, capsys, gl_kernel):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(ROOT / "demos" / f"{name}.py"))
    assert re.search(expected, capsys.readouterr().out)
