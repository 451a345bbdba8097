parameters: {c: {start: 1, min: 0, max: 6}}
simulator: {command: "awk -v c={{ c }} 'BEGIN { printf \"%.17g\", exp(c - 3) - c }'"}
cluster: {host: 127.0.0.1, workers: 1}
