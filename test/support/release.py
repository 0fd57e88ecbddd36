"""A release, installed from the repository's history, and a game for it to store."""

import importlib.util
import io
import json
import os
import subprocess
import sys
import tarfile

import numpy as np
import pytest
from oracles import ROOT

RELEASES = ["110b37d", "733a210"]
EACH_METHOD_AND_MODE = pytest.mark.parametrize(
    ("method", "mode"),
    [
        ("auto", "lockstep"),
        pytest.param("auto", "async", marks=pytest.mark.slow),
        pytest.param("paper", "lockstep", marks=pytest.mark.slow),
        ("paper", "async"),
    ],
)
GAME = """
def cost(x, agent):
    mine = x[agent.block][agent.index]
    return (mine - agent.params["need"]) ** 2 + agent.params["slope"] * mine * x.sum()
"""
SCENARIO = """
version: 1
game: {type: depots.py, params: {slope: 0.1}}
clusters:
  east:
    agents: {van1: {need: 30}, van2: {need: 22}}
    constraints: {lower: 0}
  west:
    agents: {van3: {need: 25}}
shared_constraints: {A_ub: [[1, 1, 1]], b_ub: [45]}
"""
NEEDS = {"van1": 30, "van2": 22, "van3": 25}
# The clusters' first-order conditions and the cap, which binds: x, and then the multiplier.
ANSWER = np.linalg.solve(
    [[2.2, 0.2, 0.1, 1], [0.2, 2.2, 0.1, 1], [0.1, 0.1, 2.2, 1], [1, 1, 1, 0]], [60, 44, 50, 45]
)


class Release:
    def __init__(self, commit, folder):
        self.source, self._site = folder / "source", folder / "site"
        with tarfile.open(fileobj=io.BytesIO(_archive(commit))) as archive:
            archive.extraction_filter = getattr(tarfile, "data_filter", None)  # not in early 3.10
            archive.extractall(self.source)
        if importlib.util.find_spec("pip") is None:
            pytest.skip("pip is not installed, and so no release can be")
        offline = ["--no-index", "--no-deps", "--no-build-isolation"]
        self._python("-m", "pip", "install", *offline, "--target", self._site, self.source)
        where = self._python("-c", "import mc_game_ros; print(mc_game_ros.__file__)")
        assert where.startswith(str(self._site))

    def __call__(self, command, method, mode, out):
        """Runs its `mc-game` on the game above, in the working folder."""
        for name, text in (("depots.py", GAME), ("depots.yaml", SCENARIO)):
            with open(name, "w", encoding="utf-8") as file:
                file.write(text)
        changes = [f"--set=algorithm.method={method}", f"--set=algorithm.mode={mode}"]
        answer = self.command(command, "depots.yaml", *changes, "--out", out)
        for name in ("depots.py", "depots.yaml"):  # what it stored must do without these
            os.remove(name)
        return answer

    def command(self, *arguments):
        return json.loads(self._python("-m", "mc_game_ros", *arguments, "--json"))

    def equilibrium(self, file):
        """The x that it calls converged, rightly or not, or None."""
        output = self._python("-m", "mc_game_ros", "sim", file, "--json", codes=(0, 1, 2))
        result = json.loads(output)
        return result["x"] if result["status"] == "converged" else None

    def _python(self, *arguments, codes=(0,)):
        path = os.pathsep.join([str(self._site), *filter(None, [os.environ.get("PYTHONPATH")])])
        done = subprocess.run(
            [sys.executable, *map(str, arguments)],
            env={**os.environ, "PYTHONPATH": path},
            cwd=self.source.parent if arguments[0] == "-c" else None,
            capture_output=True,
            text=True,
            timeout=300,
        )
        assert done.returncode in codes, done.stdout + done.stderr
        return done.stdout


def _archive(commit):
    try:
        done = subprocess.run(["git", "-C", ROOT, "archive", commit], capture_output=True)
    except FileNotFoundError:
        pytest.skip(f"git is not installed, so release {commit} cannot be read")
    if done.returncode:
        pytest.skip(f"this copy lacks release {commit}; in a clone, try git fetch --unshallow")
    return done.stdout
