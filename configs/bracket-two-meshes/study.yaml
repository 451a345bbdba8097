# The wall bracket again, for limits that must hold on a fine mesh. Needs gmsh and CalculiX (ccx).
#
# Every design gets a new mesh, so its stress and its sag jump a little from one design to the next. rsdist measures
# that noise, keeps inside the limits by about as much, and stops when less than that is left to gain.
# The coarse mesh is too stiff: its optimum breaks both limits on the fine one. rsdist searches on it all the same, and
# then fits one model to the runs on both meshes.
parameters:
  H: {start: 60, min: 30, max: 90}     # height at the wall, mm
  h: {start: 30, min: 8, max: 50}      # height at the tip
  t: {start: 10, min: 4, max: 16}      # thickness
  r: {start: 8, min: 3, max: 25}       # radius of the hole
  xh: {start: 45, min: 20, max: 90}    # its distance from the wall
define:
  mises: sqrt(((sx - sy)^2 + (sy - sz)^2 + (sz - sx)^2) / 2 + 3 * (txy^2 + txz^2 + tyz^2))
  peak: max(mises)
  sag: hypot(uy, uz)
  grams: 2.7e-3 * volume
fidelities:                            # with no `cost`, the start's run times are taken
  coarse: {values: {size: 12}}         # of the elements, mm
  fine: {values: {size: 4}}
cases:
  down: {Fy: -3000, Fz: 0}
  side: {Fy: -1000, Fz: 250}
simulator:
  stages:
    mesh:                              # no load enters it, so one mesh serves both cases
      command:
        - gmsh -3 bracket.geo -o raw.inp
        - awk '/^\*/ {drop = /CPS6|ELSET=(WALL|TIP)/} !drop' raw.inp > mesh.inp   # ccx cannot take face elements
      templates: [../bracket/bracket.geo.tmpl]
    solve:
      command: ccx -i bracket
      templates: [../bracket/bracket.inp.tmpl]
  timeout: 1m
  fail_if: ["*ERROR"]
  require: [Job finished]
outputs:
  uy: {file: bracket.dat, after: displacements, line: 2, field: 3}
  uz: {file: bracket.dat, after: displacements, line: 2, field: 4}
  volume: {file: bracket.dat, after: total volume, line: 2}
  sx: {file: bracket.dat, after: stresses, line: 2, rows: all, field: 3}
  sy: {file: bracket.dat, after: stresses, line: 2, rows: all, field: 4}
  sz: {file: bracket.dat, after: stresses, line: 2, rows: all, field: 5}
  txy: {file: bracket.dat, after: stresses, line: 2, rows: all, field: 6}
  txz: {file: bracket.dat, after: stresses, line: 2, rows: all, field: 7}
  tyz: {file: bracket.dat, after: stresses, line: 2, rows: all, field: 8}
minimize: down.grams
constraints:
  - peak <= 120
  - sag <= 1.0
  - r + 4 <= (H + (h - H) * xh / 120) / 2
  - r + 5 <= xh
stop: {max_evals: 150}
cluster: {workers: 2}
