parameters:
  x: {start: 0, min: -5, max: 5, step: 1}
  y: {start: 0, min: -5, max: 5, step: 1}
simulator:
  command: . ./model.sh
  templates: {model.sh: model.sh.tmpl}
outputs:
  r: {after: residuals, line: 1, rows: 2}
least_squares: [r - 1]
