"""Processor time of reading tables, beside numpy.loadtxt: python -m benchmarks.tables [stresses] [million] [limits]"""

import os
import statistics
import subprocess
import sys
import time

import numpy as np

from benchmarks.controller import main
from rsdist.study import load_study

HEAD = "parameters: {x: {start: 1, min: 0, max: 2}}\n"
ECHO = "simulator: {command: 'echo {{ x }}'}\n"
COLUMNS = "abcdef"
# CalculiX's layout: an element, an integration point and six stresses.
STRESSES = r"""awk 'BEGIN { print "\n stresses (elem, integ.pnt.,sxx,syy,szz,sxy,sxz,syz) for set BODY\n"
for (i = 0; i < 6740; i++) { printf "%10d%4d", 1 + i / 4, 1 + i % 4
for (j = 1; j <= 6; j++) printf " %13.6E", 100 * sin(i * j); print "" } }' > job.dat
"""


def command(*arguments):
    """The processor seconds, the peak memory in MB, and the standard error of one command."""
    line = [sys.executable, "-m", "rsdist", *map(str, arguments)]
    with subprocess.Popen(line, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as process:
        error = process.stderr.read()
        usage = os.wait4(process.pid, 0)[2]
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1e3, error


def stresses(folder):
    rule = "{{file: job.dat, after: stresses, line: 2, rows: all, field: {}}}"
    outputs = "".join(f"  {name}: {rule.format(field)}\n" for field, name in enumerate(COLUMNS, 3))
    simulator = "simulator: {command: 'sh sim.sh {{ x }}', files: [sim.sh]}\n"
    (folder / "sim.sh").write_text(STRESSES)
    (study := folder / "study.yaml").write_text(f"{HEAD}{simulator}outputs:\n{outputs}minimize: max(a+b+c+d+e+f)")
    without = statistics.median(command("check", study, "--no-run")[0] for _ in range(5))
    whole = statistics.median(command("check", study, "--fresh")[0] for _ in range(5))
    print(f"6 columns of 6,740 rows: `check` takes {whole:.2f} s, and with --no-run {without:.2f} s")


def least_seconds(function):
    def seconds():
        began = time.process_time()
        function()
        return time.process_time() - began

    return min(seconds() for _ in range(3))


def million(folder):
    print("| a million rows | read as | CPU seconds | times numpy.loadtxt |\n|---|---|---|---|")
    for width, delimiter, form in ((2, ",", "%.7g"), (6, " ", "%13.6E")):
        names, file = COLUMNS[:width], folder / "t.txt"
        values = np.column_stack([np.arange(1e6), np.random.default_rng(0).normal(0, 100, (1_000_000, width - 1))])
        np.savetxt(file, values, form, delimiter, header=delimiter.join(names), comments="")
        del values
        arguments = {"delimiter": delimiter.strip() or None, "skiprows": 1}
        expected = np.loadtxt(file, **arguments)
        reference = least_seconds(lambda file=file, arguments=arguments: np.loadtxt(file, **arguments))
        ways = {
            "`data`": ("data", "column: {name}"),
            "outputs by `column`": ("outputs", "column: {name}"),
            "outputs by `field`": ("outputs", "after: a, line: 1, rows: all, field: {field}"),
        }
        for way, (section, rule) in ways.items():
            rules = (
                f"  {name}: {{file: t.txt, {rule.format(name=name, field=j)}}}\n" for j, name in enumerate(names, 1)
            )
            (folder / "study.yaml").write_text(f"{HEAD}{ECHO}minimize: x\n{section}:\n{''.join(rules)}")

            def read(section=section):
                study = load_study(folder / "study.yaml")
                return study.goal.data if section == "data" else study.simulator.read(folder, 0).packed

            assert np.array_equal(np.column_stack([read()[name] for name in names[-2:]]), expected[:, -2:])
            seconds = least_seconds(read)
            print(f"| {width} columns, `{form}` | {way} | {seconds:.2f} | {seconds / reference:.1f} |", flush=True)


def limits(folder):
    with open(folder / "c.csv", "w") as file:
        file.write("name,p\n")
        file.writelines(f"{row},{row % 97}.5\n" for row in range(3_000_000))

    def printing(text, rule):
        return f"{HEAD}simulator: {{command: '{text} # {{{{ x }}}}'}}\noutputs: {{v: {{{rule}}}}}\nminimize: sum(v)"

    studies = {
        "a column of 200 MB": printing("echo t,q; yes 1.5,2.5 | head -c 200000000", "column: q"),
        "200 MB of labels": printing("yes FLUX = 1.5 | head -c 199999998", "after: FLUX, occurrence: all"),
        "a catalogue of 3 million rows": f"parameters: {{x: {{table: c.csv, by: name}}}}\n{ECHO}",
    }
    for index, (name, text) in enumerate(studies.items()):
        (study := folder / f"{index}.yaml").write_text(text)
        seconds, memory, error = command("check", study)
        assert "1,000,000" in error or "10,000 rows" in error, error
        print(f"{name}: refused after {seconds:.1f} s, with {memory:.0f} MB")


if __name__ == "__main__":
    main(__doc__, stresses, limits, million)
