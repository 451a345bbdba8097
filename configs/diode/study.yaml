# Calibrates a diode model to a measured current-voltage curve. Needs ngspice.
# iv.tsv was simulated with IS = 2.5e-14, N = 1.08 and RS = 0.85, so those should come back.

parameters:
  IS: {start: 1e-13, min: 1e-17, max: 1e-10, scale: log}   # saturation current, A
  N: {start: 1.5, min: 0.8, max: 2.2}                      # emission coefficient
  RS: {start: 2, min: 0.05, max: 5}                        # series resistance, ohm

simulator:
  command: ngspice -b diode.cir
  templates: {diode.cir: diode.cir.tmpl}
  timeout: 1m

outputs:
  current: {after: Index, line: 2, rows: 12, field: 3}     # through the source, so negative

data:
  measured: {file: iv.tsv, column: amperes}
  volts: {file: iv.tsv, column: volts}                     # used nowhere, so the report plots the fit against it

# The logarithm gives nanoamperes the same weight as amperes.
least_squares: [log(-current / measured)]

stop: {max_evals: 200}
cluster: {kind: local, workers: 4}
