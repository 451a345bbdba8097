parameters:
  A: {start: 1, min: 0.1, max: 5}
  k: {start: 1, min: 0.05, max: 3}
simulator:
  command: '{{ python }} -S {{ study_dir }}/sim.py {{ A }} {{ k }}'
outputs:
  q: {after: REACH 3, occurrence: all, field: 3}
  month: {after: REACH 3, occurrence: all}
  by_pattern: {regex: 'REACH +3 +\d\d? +\S+ +(\S+)', occurrence: all}
data:
  obs: {file: obs.csv, column: flow}
least_squares: ["q[month <= 12] - obs", by_pattern - obs]
