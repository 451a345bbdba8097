"""Every row of samples/expected.tsv, through an output rule as a user would write it."""

import csv
import re
from pathlib import Path

import pytest

from tests.studies import read

SAMPLES = Path(__file__).parent / "samples"
with open(SAMPLES / "expected.tsv", newline="") as table:
    EXPECTED = list(csv.DictReader(table, delimiter="\t", quoting=csv.QUOTE_NONE))

DISPLACEMENT = "after: displacements, line: 2, field: 3"
UNCONVERGED = {"checks": "fail_if: 'VISCAL: Convergence failed'"}
# For each file, the rules of its rows in their order. A pair also has what else the run is given.
RULES = {
    "fortran_d_exponent.txt": ["after: TMAX =", "after: FLUX =", "after: LOSS ="],
    "fortran_exponent3.txt": [
        *["after: RESIDUAL =", "after: PENALTY =", "after: ERROR ="],
        *["after: TERMS", "after: TERMS, field: 2", "after: TERMS, field: 3"],
    ],
    "fortran_overflow.txt": [
        *["after: STRESS =", "after: TMAX ="],
        *["after: ROW", "after: ROW, field: 2", "after: ROW, field: 3", "after: FLUX ="],
    ],
    "fortran_nonfinite.txt": [f"after: {label} =" for label in ("TMAX", "LENGTH", "FLUX", "LOSS", "RATE", "GAIN")],
    "fortran_fixed_width.txt": [
        *["line: 2, field: 3", "line: 2, field: 4", "line: 3, field: 2", "line: 3, field: 3"],
        "line: 4, columns: [14, 21]",
    ],
    "fortran_iterations.txt": ["after: FLUX =", "after: FLUX ERROR ="],
    "fortran_list_directed.txt": [
        *["after: TMAX =", "after: STEPS =", "after: FLUX =", "after: RESIDUAL ="],
        *["after: IMPEDANCE =, field: 2", "after: T2", "after: LOSS =, line: 1"],
    ],
    "fortran_namelist.txt": ["after: ' T='", "after: PROF=", "after: PROF=, field: 4"],
    "fortran_stop_message.txt": [("after: TMAX =", {"checks": "fail_if: DIVERGED"})],
    "ngspice_measure_ok.txt": ["after: g10", "after: g10k", "after: f9db"],
    "ngspice_good_exit1.txt": [("after: f9db", {"checks": "ok_exit_codes: [0, 1]", "exit_code": 1})],
    "ngspice_measure_failed.txt": ["after: f9db", "after: g1k"],
    "ngspice_singular.txt": ["after: g10"],
    "ngspice_table_paged.txt": ["after: 55, field: 2", "field: 3, after: Index, line: 57"],
    "ccx_static.dat": [DISPLACEMENT, "after: total volume, line: 2"],
    "ccx_incomplete.dat": [
        (
            "after: 'displacements (vx,vy,vz) for set TIP and time 0.1000000E+01', line: 2, field: 3",
            {"checks": "ok_exit_codes: 201", "exit_code": 201},
        )
    ],
    "ccx_truncated_field.dat": [DISPLACEMENT],
    "ccx_unsupported.dat": [DISPLACEMENT],
    "ccx_missing_input.txt": [("after: Version", {"checks": "require: Job finished"})],
    "xfoil_converged.txt": ["after: CL =", ("after: CD =", UNCONVERGED), "after: 'max:'"],
    "xfoil_converged_polar.txt": ["after: '------', line: 1, field: 2", "after: alpha, line: 2, field: 3"],
    "xfoil_unconverged.txt": [("after: CL =", UNCONVERGED)],
    "xfoil_unconverged_polar.txt": ["after: '------', line: 1, field: 2"],
    "xfoil_stale_polar.txt": ["after: '0.623'"],
}
CASES = [
    pytest.param(name, rule, row["expected"], id=f"{name}: {row['what']}")
    for name, rules in RULES.items()
    for rule, row in zip(rules, [row for row in EXPECTED if row["file"] == name], strict=True)
]


def test_every_row_has_a_rule():
    assert len(CASES) == len(EXPECTED)


@pytest.mark.parametrize("line_end", [b"\n", b"\r\n"], ids=["LF", "CRLF"])
@pytest.mark.parametrize(("name", "rule", "expected"), CASES)
def test_sample(tmp_path, name, rule, expected, line_end):
    rule, extra = rule if isinstance(rule, tuple) else (rule, {})
    stderr = (SAMPLES / name).with_suffix(".stderr")
    output = (SAMPLES / name).read_bytes().replace(b"\n", line_end)
    reading = read(tmp_path, output, rule, stderr=stderr.read_bytes() if stderr.exists() else b"", **extra)
    if expected == "failure":
        assert reading.failure
        assert reading.outputs == {}
    else:
        assert (reading.failure, reading.outputs) == (None, {"v": float(expected)})


@pytest.mark.parametrize("rows", ["rows: 111", "rows: all", "rows: 111, occurrence: first"])
def test_paged_table_is_read_whole(tmp_path, rows):
    output = (SAMPLES / "ngspice_table_paged.txt").read_bytes()
    currents = read(tmp_path, output, f"after: Index, line: 2, field: 3, {rows}").outputs["v"]
    assert (len(currents), currents[0], currents[55], currents[-1]) == (111, -4.13794e-8, -7.62359e-4, -0.15058)


def test_part_of_a_paged_table_is_not_taken_from_its_last_page_unasked(tmp_path):
    output = (SAMPLES / "ngspice_table_paged.txt").read_bytes()
    rule = "after: Index, line: 2, rows: 12"
    assert "give `occurrence`" in read(tmp_path, output, rule).failure
    assert read(tmp_path, output, f"{rule}, occurrence: first").outputs["v"] == list(range(12))
    assert read(tmp_path, output, f"{rule}, occurrence: last").outputs["v"] == list(range(55, 67))


@pytest.mark.parametrize("label", ["FLUX =", "FLUX ERROR ="])
def test_log_that_is_cut_anywhere_in_its_last_number_fails(tmp_path, label):
    output = (SAMPLES / "fortran_iterations.txt").read_text()
    start = output.rindex(label) + len(label)
    end = start + len(re.match(r" *\S+", output[start:])[0])
    assert all(read(tmp_path, output[:cut], f"after: {label}").failure for cut in range(start, end))
    assert read(tmp_path, output[:end], f"after: {label}").outputs == {"v": float(output[start:end])}


def test_fused_row_fails_by_field_and_is_read_by_columns(tmp_path):
    output = (SAMPLES / "fortran_fixed_width.txt").read_bytes()
    assert "give `columns`" in read(tmp_path, output, "line: 4, field: 2").failure
    assert read(tmp_path, output, "line: 3, rows: 2, columns: [14, 21]").outputs["v"] == [-234.567, 2345.678]
