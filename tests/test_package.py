"""The layers, the public interface, and the code in the docs."""

import ast
import inspect
import os
import re
import runpy
import subprocess
import sys

import nbformat
import pytest
from helpers import ROOT, shared
from nbclient import NotebookClient

import fdaxr

LAYERS = {
    "_errors": 0,
    "_version": 0,
    "_core": 1,
    "_graph": 2,
    "_labelled": 3,
    "contrasts": 3,
    "simulate": 3,
}
FIRST_LAYER_OF = {
    "numpy": 1,
    "scipy": 1,
    "numba": 1,
    "dask": 2,
    "distributed": 2,
    "zarr": 2,
    "xarray": 3,
    "pandas": 3,
    "matplotlib": 4,
    "click": 4,
}


def layer(module):
    package, name, *_ = [*module.split("."), ""]
    return LAYERS.get(name, 4) if package == "fdaxr" else FIRST_LAYER_OF.get(package, 0)


def test_imports_point_down():
    for path in (ROOT / "fdaxr").rglob("*.py"):
        own = layer(".".join(path.relative_to(ROOT).with_suffix("").parts))
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                assert all(layer(prefix + name.name) <= own for name in node.names), path


def public_functions():
    for module in (fdaxr, fdaxr.contrasts, fdaxr.simulate, fdaxr.plot):
        for name in module.__all__:
            yield f"{module.__name__}.{name}", getattr(module, name)


def interface():
    from fdaxr._edges.cli import main

    for name, item in public_functions():
        if inspect.isfunction(item):
            bare = [
                p.replace(annotation=p.empty) for p in inspect.signature(item).parameters.values()
            ]
            name += str(inspect.Signature(bare))
        yield name
    for name, own in main.commands.items():
        yield f"fdaxr {name} " + " ".join(parameter.opts[0] for parameter in own.params)
    x = fdaxr.simulate.demo()
    results = {
        "mgph": fdaxr.mgph(x, statistic="supremum"),
        "moments": fdaxr.moments(x),
        "equal_covariance": fdaxr.equal_covariance(x[:, :3]),
        "power": fdaxr.power(x, n_simulations=1),
        "model": fdaxr.simulate.fitted_model(x),
    }
    for name, result in results.items():
        yield from (f"{name}: {key}({', '.join(own.dims)})" for key, own in result.items())
        yield f"{name}: attrs " + " ".join(sorted(result.attrs))
    yield "intervals: " + " ".join(fdaxr.intervals(results["mgph"]))
    for data in (x, results["mgph"]):
        yield f"{type(data).__name__}.fda: " + " ".join(n for n in dir(data.fda) if n[0] != "_")


def test_public_interface():
    """Users' programs depend on these lines. They may grow, but nothing in them may go."""
    assert list(interface()) == (ROOT / "tests/interface.txt").read_text().splitlines()


def test_public_functions_have_examples():
    for name, item in public_functions():
        assert not inspect.isfunction(item) or ">>> " in item.__doc__, name


def test_the_accessor_needs_only_the_import():
    script = "import fdaxr, xarray; xarray.Dataset().fda.summary"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))], ids=lambda page: page.name
)
@pytest.mark.filterwarnings("ignore:Several curves have the same 'patient'")
def test_code_in_the_docs(page, tmp_path, monkeypatch):
    """Python blocks and `fdaxr` commands run in order, unless a comment says what they need."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", os.path.dirname(sys.executable), os.pathsep)
    names, pattern = {"__name__": "docs"}, r"(<!-- needs .*? -->\n)?```(\w+)\n(.*?)```"
    for needs, language, code in re.findall(pattern, page.read_text("utf-8"), re.DOTALL):
        if language == "python":
            compiled = compile(code, page.name, "exec")
            if not needs:
                exec(compiled, names)
        elif code.startswith("fdaxr ") and not needs:
            assert (
                subprocess.run(
                    code,
                    shell=True,
                    check=False,
                    executable="bash",
                    env=os.environ | {"SHELLOPTS": "errexit"},
                ).returncode
                == 0
            )


@pytest.mark.parametrize(
    ("script", "found"), [("gait", "knee"), ("eeg", "Pz"), ("field", "positive")]
)
def test_examples(script, found, capsys):
    runpy.run_path(ROOT / f"examples/{script}.py", run_name="__main__")
    assert found in capsys.readouterr().out


def test_simulation_script_resumes(tmp_path):
    args = [sys.executable, ROOT / "examples/simulation_study.py", tmp_path, "--runs", "2"]
    args += ["--ucr", shared("data"), "--only", "alternative=null"]
    first = subprocess.run(args, capture_output=True, check=True).stdout
    written = {path: path.stat().st_mtime_ns for path in tmp_path.iterdir()}
    assert subprocess.run(args, capture_output=True, check=True).stdout == first
    assert len(written) == 2
    assert all(path.stat().st_mtime_ns == time for path, time in written.items())


@pytest.mark.parametrize("path", sorted(ROOT.glob("examples/*.ipynb")), ids=lambda path: path.name)
def test_notebooks(path, tmp_path):
    notebook = NotebookClient(
        nbformat.read(path, 4), timeout=300, resources={"metadata": {"path": tmp_path}}
    ).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert any("image/png" in output.get("data", ()) for output in outputs)
    assert not any("Warning" in output.get("text", "") for output in outputs)
