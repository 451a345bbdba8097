# The best lift-to-drag ratio of a flapped airfoil at Re = 500,000. Needs xfoil, xvfb and xfonts-base.
# The drag has three digits, so the objective is noisy, and some points do not converge. The best known is 162.4.

parameters:
  thick: {start: 0.12, min: 0.08, max: 0.18}   # share of the chord
  camber: {start: 0.02, min: 0, max: 0.08}     # share of the chord
  flap: {start: 2, min: -5, max: 15}           # degrees
  alpha: {start: 3, min: 0, max: 10}           # degrees

simulator:
  command: sh with_display.sh xfoil < airfoil.in   # Debian's XFOIL does not run without an X display
  templates: {airfoil.in: airfoil.in.tmpl}
  files: [with_display.sh]
  timeout: 30s
  # XFOIL exits with 0 when it does not converge. "MRCHDU: Convergence failed" is harmless.
  fail_if: ["VISCAL: Convergence failed"]

outputs:
  CL: {file: polar.txt, after: alpha CL CD, line: 2, field: 2}
  CD: {file: polar.txt, after: alpha CL CD, line: 2, field: 3}

maximize: CL / CD

stop: {max_evals: 300}
cluster: {kind: local, workers: 4}
