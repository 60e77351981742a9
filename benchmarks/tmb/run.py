"""Time a TMB fit of North Sea cod, and print its CPU seconds and negative log likelihood.

Arguments: MODEL FOLDER. It needs Rscript, with the packages TMB and jsonlite.
"""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np

import pilchard

HERE = Path(__file__).resolve().parent
sys.path.append(str(HERE.parent / "stan"))
from cod import cod_data  # noqa: E402

if __name__ == "__main__":
    data, folder = cod_data(pilchard.load(sys.argv[1])), Path(sys.argv[2])
    folder.mkdir(exist_ok=True)
    shutil.copy2(HERE / "cod.cpp", folder)
    lists = {name: np.asarray(value).tolist() for name, value in data.items()}
    (folder / "data.json").write_text(json.dumps(lists))
    printed = subprocess.check_output(["Rscript", HERE / "cod.R"], cwd=folder, text=True)
    print(*printed.split()[-2:])
