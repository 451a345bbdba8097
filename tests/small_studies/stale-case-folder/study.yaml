parameters:
  U: {start: 2, min: 1, max: 10}
simulator:
  directory: inputs
  command: '{{ python }} -S {{ study_dir }}/sim.py'
outputs:
  Fx: {file: case/postProcessing/forces/0/forces*.dat, field: 2}
least_squares: [Fx - 8]
