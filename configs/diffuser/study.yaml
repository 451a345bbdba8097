# Shapes the wall of a planar diffuser for the most pressure recovery at two viscosities. Needs OpenFOAM.
# Copy it for a simulator that works in a case folder, with several commands and several operating points.

parameters:                    # the wall's distance from the axis, cm
  y1: {start: 1.375, min: 1, max: 2.5}
  y2: {start: 1.75, min: 1, max: 2.5}
  y3: {start: 2.125, min: 1, max: 2.5}

cases:                         # each has its own directory and worker
  design: {nu: 7e-5, weight: 0.7}
  high: {nu: 3.5e-5, weight: 0.3}

simulator:
  directory: case              # copied to the run's root; every *.tmpl in it is filled in
  command: [blockMesh, checkMesh, simpleFoam]     # stops at the first that fails, and names it
  env: {WM_PROJECT_DIR: /usr/share/openfoam}      # as Debian installs it
  require: [Mesh OK, SIMPLE solution converged]

outputs:
  p: {file: postProcessing/pIn/0/surfaceFieldValue.dat, field: 2}             # at the inlet
  ux: {file: postProcessing/line/*/exit_U.xy, line: 1, rows: all, field: 2}   # across the exit, in the last iteration

define:
  Cp: -2 * sum(cases(weight * p))

maximize: Cp
constraints:
  - design.ux >= -0.015        # next to no backflow at the design point
  - y1 <= y2 <= y3

stop: {max_evals: 60}
cluster: {kind: local, host: 127.0.0.1, workers: 2}
