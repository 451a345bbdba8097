parameters: {c: {start: 3.2, min: 0, max: 6}}
simulator: {command: "awk -v c={{ c }} 'BEGIN { if (c > 3.5) exit 1; printf \"%.12g\", 1 + (c - 3) ^ 2 }'"}
cluster: {host: 127.0.0.1, workers: 1}
