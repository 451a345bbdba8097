parameters:
  V: {start: 30, min: 10, max: 100}
simulator:
  command: '{{ python }} -S {{ study_dir }}/sim.py {{ V }}'
outputs:
  flood: {section: Node Flooding Summary, after: J3, field: 2, default: 0}
minimize: V
constraints: [flood <= 0]
