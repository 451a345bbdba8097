parameters:
  U: {start: 2, min: 1, max: 10}
simulator:
  command: '{{ python }} -S {{ study_dir }}/sim.py'
  templates: {case/0/U: case/0/U}
outputs:
  p: {file: "case/postProcessing/sample/*/p.xy", field: 2}
least_squares: [p - 8]
