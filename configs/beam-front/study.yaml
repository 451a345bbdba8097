# What does stiffness cost? The mass of a stepped steel cantilever against how far its tip sinks under 2 kN.
# Needs CalculiX (ccx).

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

define:
  mass: 7.85e-6 * volume    # kg
  sag: -deflection          # mm

minimize: [mass, sag]
constraints:
  - sag <= 20               # the lightest beam of all sags 117 mm, and is of no use

stop: {max_evals: 100}
cluster: {kind: local, workers: 4}
