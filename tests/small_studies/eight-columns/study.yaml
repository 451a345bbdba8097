parameters:
  E: {start: 7e10, min: 1e9, max: 3e11, scale: log}
  s: {start: -2e-5, min: -1e-3, max: 1e-3}
simulator:
  command: '{{ python }} -S {{ study_dir }}/sim.py'
  templates: [deck.bdf.tmpl]
outputs: {a: {after: a}, b: {after: b}}
least_squares: [a - 1, b - 1]
