# Fits the Lennard-Jones potential of liquid argon to its density and energy at three states. Needs LAMMPS.
# Copy it for a simulator whose results are random, or for a table with a row for each experiment.

parameters:
  eps: {start: 135, min: 100, max: 150}           # the depth of the well, K
  sig: {start: 3.55, min: 3.2, max: 3.7}          # the diameter, Angstrom

cases: states.csv              # a simulation for each row, side by side; T and P go in, and rho and u should come out

simulator:
  command: lmp -in in.argon -var eps {{ eps }} -var sig {{ sig }} -var T {{ T }} -var P {{ P }} -var seed {{ seed }}
  files: [in.argon]

outputs:
  rho_sim: {after: RESULT rho}
  u_sim: {after: RESULT rho, field: 2}

least_squares: [(rho_sim / rho - 1) / 0.005, (u_sim / u - 1) / 0.01]

stop: {max_evals: 60, confirm: 5}                 # repeats the best point with new seeds, for its mean and spread
cluster: {kind: local, host: 127.0.0.1, workers: 2}
