import subprocess
import sys

PROBLEM = """
import sys
assert "numpy.f2py.rules" not in sys.modules
import numpy as np, scipy.spatial.distance
from numpy.testing import assert_equal
from scipy.spatial import KDTree
assert_equal(KDTree([[0.0], [5.0]]).query([4.0]), (1.0, 1))
x0, fun = [3.0], lambda x: np.polynomial.Polynomial([1, -2, 1])(x[0]) + np.ma.array([1.0]).sum()
"""


def test_a_users_file_can_use_the_modules_that_the_program_has_put_off(tmp_path):
    (path := tmp_path / "problem.py").write_text(PROBLEM)
    command = [sys.executable, "-m", "trframe", "solve", path, "--quiet"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0 and "x: [1.]" in done.stdout, done.stderr + done.stdout
