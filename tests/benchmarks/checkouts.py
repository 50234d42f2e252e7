"""The versions of subcutis that are measured, each with its own interpreter and compiled kernels."""

import importlib.metadata
import os
import shutil
import subprocess
import sys
from dataclasses import dataclass, replace
from pathlib import Path

ROOT = Path(__file__).parents[2]
_SOURCE_FOLDERS = ("framework", "meshes", "plugins")


@dataclass(frozen=True)
class Checkout:
    name: str
    python: Path
    source: Path
    compiled: Path
    """Holds all that a first run leaves for later ones, apart from results."""

    def environment(self, cache):
        """`cache` is the folder for cached results."""
        return os.environ | {
            "PYTHONPATH": os.pathsep.join(str(self.source / name) for name in _SOURCE_FOLDERS),
            "NUMBA_CACHE_DIR": str(self.compiled / "numba"),
            "XDG_CACHE_HOME": str(self.compiled),
            "SUBCUTIS_CACHE": str(cache),
            "PYTHONDONTWRITEBYTECODE": "",  # an installed package has its byte code
        }

    def compiled_files(self):
        return {path for path in self.compiled.rglob("*") if path.is_file()}

    def newly_installed(self, folder):
        """A copy as pip leaves it: with Python's byte code, and with no compiled kernel."""
        for name in _SOURCE_FOLDERS:
            shutil.copytree(self.source / name, folder / name, ignore=shutil.ignore_patterns("__pycache__"))
        subprocess.run([self.python, "-m", "compileall", "-q", folder], check=True)
        return replace(self, source=folder, compiled=folder / "compiled")


def working_tree(folder):
    name = _git("rev-parse", "--short=7", "HEAD") + (" with changes" if _git("status", "-suno") else "")
    return Checkout(name, Path(sys.executable), ROOT, folder / "tree" / "compiled")


def checkout_of(commit, folder):
    """A clean copy of a commit, installed in an environment of its own. It is kept for the next run."""
    name = _git("rev-parse", "--verify", "--short=7", f"{commit}^{{commit}}")
    home = folder / name
    checkout = Checkout(name, home / "venv" / "bin" / "python", home / "source", home / "compiled")
    done, versions = home / "installed-with.txt", _library_versions()
    if not done.exists() or done.read_text() != versions:
        print(f"Installing {name} in {home}", file=sys.stderr, flush=True)
        shutil.rmtree(home, ignore_errors=True)
        checkout.source.mkdir(parents=True)
        _git("archive", f"--output={home / 'source.tar'}", name)
        subprocess.run(["tar", "-xf", home / "source.tar", "-C", checkout.source], check=True)
        subprocess.run([sys.executable, "-m", "venv", home / "venv"], check=True)
        (pins := home / "constraints.txt").write_text(versions)
        install = ["-m", "pip", "install", "--quiet", "--constraint", pins, "--editable", checkout.source]
        if subprocess.run([checkout.python, *install], stdout=sys.stderr).returncode:
            raise SystemExit(f"{name} does not install with this environment's libraries, listed in {pins}")
        pins.rename(done)
    return checkout


def _library_versions():
    """Both sides get the same libraries, so that only subcutis differs."""
    installed = importlib.metadata.distributions()
    return "".join(
        sorted({f"{each.name}=={each.version}\n" for each in installed if each.name != "subcutis"})
    )


def _git(*arguments):
    done = subprocess.run(["git", "-C", ROOT, *arguments], capture_output=True, text=True)
    if done.returncode:
        raise SystemExit(f"git {' '.join(arguments)}: {done.stderr.strip()}")
    return done.stdout.strip()
