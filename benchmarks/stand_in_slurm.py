"""Stand-ins for SLURM's commands, whose jobs hold real rsdist workers: hundreds of them to a process.

`python -m benchmarks.stand_in_slurm FOLDER INDEX COUNT` is one of COUNT such processes.
"""

import asyncio
import logging
import re
import resource
import sys
from contextlib import suppress
from pathlib import Path

import dask

from rsdist.cluster import worker
from rsdist.cluster.jobs import WORKER_PREFIX, worker_names
from rsdist.cluster.keys import security_from
from rsdist.simulator.execution import process

# A job is a file in jobs/ that holds its script, and is named by the number in its workers' names.
_COMMANDS = {
    "sbatch": """script=$(cat); [[ $script =~ --name\\ worker-([0-9]+) ]]; job=${BASH_REMATCH[1]}
echo "$script" > "$here/new"; mv "$here/new" "$here/jobs/$job"; echo "$job\"""",
    "squeue": """ls "$here/jobs" | sed 's/$/|RUNNING|10:00:00|None|node|N\\/A|all|/'""",
    "scancel": """cd "$here/jobs"; if [[ $1 == --* ]]; then rm -f ./*; else rm -f "$@"; fi""",
}
# A worker's own housekeeping, which would use up the processor when it is done a thousand times over.
_SELDOM = ("admin.tick.interval", "admin.tick.cycle", "admin.system-monitor.interval", "worker.memory.monitor-interval")


def install(folder):
    """Write the commands, and return the folder for the PATH. Each call leaves a line in the file `calls`."""
    for name in ("bin", "jobs"):
        (folder / name).mkdir()
    for name, body in _COMMANDS.items():
        (folder / "bin" / name).write_text(f'#!/bin/bash\nhere={folder}\necho {name} >> "$here/calls"\n{body}\n')
        (folder / "bin" / name).chmod(0o755)
    return folder / "bin"


async def run_worker(file, script, name):
    keys = Path(re.search(r"--keys (\S+)", script)[1])
    options = {"nthreads": 1, "host": "127.0.0.1", "memory_limit": 0, "local_directory": str(keys)}
    address = re.search(r"tls://\S+", script)[0]
    async with worker._QuietWorker(address, name=name, security=security_from(keys), **options):
        while file.exists():
            await asyncio.sleep(5)


async def serve(folder, index, count):
    seen, waiting, tasks = set(), [], []
    while True:
        new = {file for file in (folder / "jobs").iterdir() if int(file.name) % count == index} - seen
        seen |= new
        for file in sorted(new, key=lambda file: int(file.name)):
            with suppress(FileNotFoundError):  # it was cancelled
                script = file.read_text()
                size = re.search(r"--workers=(\d+)", script)
                names = worker_names(WORKER_PREFIX + file.name, int(size[1]) if size else 1)
                waiting += [(file, script, name) for name in names]
        tasks += [asyncio.create_task(run_worker(*each)) for each in waiting[:3]]
        del waiting[:3]
        await asyncio.sleep(0.25)


if __name__ == "__main__":
    resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)
    dask.config.set(worker._CONFIG | {f"distributed.{key}": "600s" for key in _SELDOM})
    process._POLL_SECONDS = 10  # the same: how often each task looks whether it was cancelled
    logging.disable()
    asyncio.run(serve(Path(sys.argv[1]), int(sys.argv[2]), int(sys.argv[3])))
