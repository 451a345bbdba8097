# The aluminium cooling fin that sheds the most heat for 20 grams. The simulator comes with rsdist.
#
#   rsdist check study.yaml   runs the start point, and shows where each value was read
#   rsdist run study.yaml     optimizes; run it again and it resumes
#
# Fin theory gives the answer: 66.8 mm long, 1.11 mm thick, 25.1 W.

parameters:
  length: {start: 30, min: 10, max: 150}                  # mm
  thickness: {start: 2, min: 0.2, max: 8, scale: log}     # mm; log suits a value that spans decades
  base_temperature: {fixed: 85}                           # degrees Celsius

simulator:
  # Your own command goes here. The shell runs it in a fresh directory for every point.
  # {{ python }} is the Python that runs rsdist. Quote a command that starts with {{.
  command: '{{ python }} -m rsdist.example.fin fin.inp'
  # fin.inp is made from fin.inp.tmpl, with a value for each {{ name }} or {{ name:format }}.
  templates: {fin.inp: fin.inp.tmpl}
  timeout: 1m
  # Exit codes often mislead, so say what failure and success look like. The search steers round failed runs.
  fail_if: [FATAL ERROR]
  require: [NORMAL TERMINATION]

outputs:
  # The number after the last occurrence of a label, in standard output unless you give a `file`.
  heat: {after: "HEAT FLOW (W) ="}
  mass: {after: "FIN MASS (G) ="}
  # A vector: the third number of 11 rows, which start one line below the label.
  temperature: {after: NODE, line: 1, rows: 11, field: 3}

maximize: heat              # or minimize, or least_squares
constraints:
  - mass <= 20

stop: {max_evals: 100}      # it stops sooner when it has converged

# Simulations at once. For SLURM: {kind: slurm, workers: 16, memory: 2GB, walltime: 1h}
cluster: {kind: local, workers: 2}
