"""Run one of this folder's FreeFem++ scripts."""

import shutil
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import numpy as np


def run_script(name: str, definitions: str, values: Any = ()) -> dict[str, Any]:
    """The least time and all the powers that a script prints. It finds `values` in the file values.txt."""
    program = shutil.which("FreeFem++-nw")
    if program is None:
        raise ModuleNotFoundError("FreeFem++")
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(Path(folder, "values.txt"), np.ravel(values))
        Path(folder, name).write_text(definitions + "\n" + Path(__file__).with_name(name).read_text())
        out = subprocess.check_output([program, "-v", "0", "-ne", name], cwd=folder, text=True)
    rows = np.array([line.split()[1:] for line in out.splitlines() if line.startswith("result")], dtype=float)
    return {"seconds": rows[:, 0].min(), "powers": rows[:, 1:].tolist()}
