#!/bin/sh
# Usage: with_display.sh COMMAND [ARGUMENT...]
# Gives the command an X display of its own. Xvfb picks a free number itself, so runs side by side cannot
# race for one as they do under xvfb-run.
mkfifo display.fifo || exit
Xvfb -displayfd 3 -nolisten tcp -nolisten unix -screen 0 640x480x24 3>display.fifo >xvfb.log 2>&1 &
server=$!
trap 'kill "$server" 2>/dev/null; wait "$server"' EXIT
trap 'exit 143' INT TERM
read -r number <display.fifo
rm display.fifo
if [ -z "$number" ]; then
    cat xvfb.log >&2
    exit 1
fi
DISPLAY=":$number" "$@"
