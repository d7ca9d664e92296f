import gzip

import numpy as np
import pytest

from trframe.io._matpower import read_case
from trframe.problems._power_flow import power_flow

TWO_BUSES = """function mpc = two % Zürich
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
    7 3  0 0 0 0 1 1 0 230 1 1.1 0.9;
    2 1 50 0 0 0 1 1 0 230 1 1.1 0.9; % the load
];
mpc.gen = [7 0 0 Inf -Inf 1 100 1 200 0];
mpc.gencost = [2 0 0 3 0.1 20 5];
mpc.branch = [7 2 0 0.1 0 0 0 0 0 0 1 -360 360];
"""


def read(tmp_path, content):
    path = tmp_path / "two.m"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_case(path)


def test_a_lossless_line_costs_its_load(tmp_path):
    assert power_flow(read(tmp_path, TWO_BUSES)).solve().fun == pytest.approx(250 + 1000 + 5)


@pytest.mark.parametrize(
    "content",
    [
        *(TWO_BUSES.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "cp1252")),
        *(TWO_BUSES.replace("\n", ending) for ending in ("\r\n", "\r", "  \n\n")),
        gzip.compress(TWO_BUSES.encode()),
        TWO_BUSES.replace("0.9;", "0.9"),
        TWO_BUSES.replace("2 0 0 3", "2, 0, ... more\n 0,\t3"),
        TWO_BUSES + "%{\nmpc.bus = [];\n%}\nmpc.bus_name = {'a'; 'b'};",
    ],
)
def test_however_it_was_saved(tmp_path, content):
    assert all(map(np.array_equal, read(tmp_path, content), read(tmp_path, TWO_BUSES)))


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("2 1 50 0 0", "2 1 50 0", "line 6: mpc.bus has 12 columns, not 13"),
        ("50", "fifty", "line 6.*fifty"),
        ("50", "NaN", "line 6.*NaN"),
        ("360];", "360", "line 10.*closing bracket"),
        ("mpc.gencost", "costs", "no mpc.gencost"),
        ("= 100", "= 0", "positive"),
        ("360];", "360];\nmpc.bus(:, 3) = 0;", "line 11 changes bus by code"),
        ("[7 2", "[7 3", "bus 3"),
        ("[2 0 0 3", "[1 0 0 3", "polynomial"),
    ],
)
def test_errors_name_the_cause(tmp_path, old, new, cause):
    with pytest.raises(ValueError, match=cause):
        power_flow(read(tmp_path, TWO_BUSES.replace(old, new)))
