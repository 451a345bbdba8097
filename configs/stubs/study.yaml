# Matches an antenna to 50 ohm from 2.25 to 2.55 GHz, with two open stubs on a circuit board. Needs ngspice.
# A line repeats itself every half wavelength, so there are many minima, and a local search ends in the nearest.

parameters:                       # lengths in mm, from the antenna outwards
  line1: {min: 1, max: 70}
  stub1: {min: 1, max: 70}
  line2: {min: 1, max: 70}
  stub2: {min: 1, max: 70}

define:
  speed: 1.65e11                  # mm/s along the board
  reflected: mean(gamma ** 2)     # the share of the power, over the band

simulator:
  command: ngspice -b stubs.cir
  templates: {stubs.cir: stubs.cir.tmpl}
  timeout: 1m

outputs:
  gamma: {after: Index, line: 2, rows: 9, field: 3}

minimize: reflected

method: {search: global}
stop: {max_evals: 200}
cluster: {kind: local, workers: 4}
