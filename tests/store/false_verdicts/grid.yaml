parameters: {a: &count {start: 5, min: 1, max: 20}, b: *count, c: *count, d: *count, f: *count}
simulator:
  command: >-
    awk 'BEGIN { printf "%.17g", 3 / {{ a:d }} + 40 / {{ b:d }} + 11 / {{ c:d }} + 90 / {{ d:d }} + 22 / {{ f:d }} }'
constraints: [a + b + c + d + f <= 40]
cluster: {host: 127.0.0.1, workers: 1}
