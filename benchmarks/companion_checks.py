"""The slow halves of the networks' tests.

They are the paper's BNN, the quick Michigan study with all four networks, and the UDE engine on
two ranks.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from epivsi._parallel import on_root
from epivsi.nn.ude import train

TESTS = Path(__file__).parents[1] / "tests"
sys.path[:0] = [str(TESTS / folder) for folder in ("", "nn", "studies")]


def trained(checkpoint: Path | None = None) -> np.ndarray:
    from test_ude_training import OPTIONS, PROBLEM, STAGES

    return train(PROBLEM, STAGES, checkpoint=checkpoint, **OPTIONS).theta


def main(folder: Path) -> None:
    from test_inversion import test_the_papers_network_learns_the_counts as papers_network
    from test_michigan_networks import check_the_quick_study

    launcher = [Path(sys.executable).with_name("mpiexec"), "-n", "2"]
    subprocess.run([*launcher, sys.executable, __file__, folder], check=True)
    np.testing.assert_allclose(np.load(folder / "theta.npy"), trained(), rtol=0, atol=1e-4)
    papers_network(bayesian=True)
    check_the_quick_study(TESTS.parents[1] / "shared" / "data", folder)
    print("All three pass.")


if __name__ == "__main__":
    if sys.argv[1:]:
        theta = trained(Path(sys.argv[1]))
        on_root(lambda: np.save(Path(sys.argv[1]) / "theta.npy", theta))
    else:
        with tempfile.TemporaryDirectory() as scratch:
            main(Path(scratch))
