# The lightest stepped steel cantilever whose tip sinks at most 4 mm under 2 kN. Needs CalculiX (ccx).
# The best known design weighs 16.5117 kg, with heights of 73.8, 65.1, 55.1, 42.8 and 26.1 mm.

parameters:                 # the heights of the five steps in mm, from root to tip
  h1: &height {start: 70, min: 20, max: 120}
  h2: *height
  h3: *height
  h4: *height
  h5: *height

simulator:
  command: ccx -i beam
  templates: {beam.inp: beam.inp.tmpl}
  timeout: 1m
  fail_if: ["*ERROR"]       # ccx exits with 0 after some errors
  require: [Job finished]

outputs:
  deflection: {file: beam.dat, after: displacements, line: 2, field: 3}   # mm, downwards negative
  volume: {file: beam.dat, after: total volume, line: 2}                  # mm^3

minimize: 7.85e-6 * volume  # kg
constraints:
  - -deflection <= 4

stop: {max_evals: 300}
cluster: {kind: local, workers: 4}
