parameters: {a: &share {start: 0.25, min: 0, max: 1}, b: *share, c: *share, d: *share}
simulator:
  command: >-
    awk -v a={{ a }} -v b={{ b }} -v c={{ c }} -v d={{ d }}
    'BEGIN { printf "%.17g", (a - 0.7) ^ 2 + (b - 0.4) ^ 2 + (c - 0.2) ^ 2 + (d - 0.1) ^ 2 }'
constraints: [abs(a + b + c + d - 1) <= 1e-6]
cluster: {host: 127.0.0.1, workers: 1}
