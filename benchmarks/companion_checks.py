"""The slow halves of the networks' tests: the paper's BNN, and the quick Michigan study in full."""

import sys
import tempfile
from pathlib import Path

TESTS = Path(__file__).parents[1] / "tests"
sys.path[:0] = [str(TESTS / folder) for folder in ("", "nn", "studies")]
from test_inversion import test_the_papers_network_learns_the_counts as papers_network  # noqa: E402
from test_michigan_networks import check_the_quick_study  # noqa: E402

if __name__ == "__main__":
    papers_network(bayesian=True)
    with tempfile.TemporaryDirectory() as folder:
        check_the_quick_study(TESTS.parents[1] / "shared" / "data", Path(folder))
    print("Both pass.")
