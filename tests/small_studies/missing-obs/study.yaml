parameters:
  A: {start: 1, min: 0.1, max: 5}
  k: {start: 1, min: 0.05, max: 3}
simulator:
  command: '{{ python }} -S {{ study_dir }}/sim.py {{ A }} {{ k }}'
outputs:
  q: {after: day, line: 1, rows: 12, field: 2}
data:
  empty: {file: obs.csv, column: flow}
  nan: {file: nan.csv, column: flow}
  coded: {file: sentinel.csv, column: flow, missing: [-9999]}
least_squares: [q - empty, q - nan, q - coded]
