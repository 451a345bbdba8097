parameters:
  A: {start: 1, min: 0.1, max: 5}
  k: {start: 1, min: 0.05, max: 3}
simulator:
  command: '{{ python }} -S {{ study_dir }}/sim.py {{ A }} {{ k }}'
outputs:
  t: {file: out.csv, column: time}
  c: {file: out.csv, column: c}
data:
  t_obs: {file: obs.csv, column: time}
  c_obs: {file: obs.csv, column: c}
least_squares: ["interp(t_obs, t, c) - c_obs"]
