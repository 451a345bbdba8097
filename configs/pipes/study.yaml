# The two-loop network of Alperovits and Shamir (1977): the cheapest pipes that give 30 m of head at every node.
# Each of its eight pipes is 1,000 m long, and is a row of the catalogue. The best published design costs 419,000.
parameters:
  d: {size: 8, table: catalogue.csv, by: mm, start: 457.2}
simulator:
  command: >-   # or `runepanet net.inp net.rpt`, where EPANET's own program is installed
    {{ python }} -c "from epanet import toolkit as en; en.runproject(en.createproject(), 'net.inp', 'net.rpt', '', None)"
  templates: [net.inp.tmpl]
outputs:
  pressure: {file: net.rpt, after: Node Results, line: 5, rows: 6, field: 4}
minimize: 1000 * sum(d.price)
constraints: [pressure >= 30]
method: {search: global}
stop: {max_evals: 300}
cluster: {kind: local, host: 127.0.0.1}
