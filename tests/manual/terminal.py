"""One bash, which keeps its variables and its directory from command to command."""

import os
import select
import shlex
import signal
import subprocess
import uuid
from contextlib import suppress

WAIT_SECONDS = 120


class Terminal:
    def __init__(self, folder, variables, transcripts):
        """An unset variable, and a failure anywhere in a pipeline, are errors."""
        self.transcripts, self.jobs = transcripts, []
        self.bash = subprocess.Popen(
            ["bash", "-u", "-o", "pipefail"],
            cwd=folder,
            env=variables,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            start_new_session=True,
        )

    def _ask(self, line):
        """The line that bash answers with, or nothing if it has ended."""
        print(line, file=self.bash.stdin, flush=True)
        assert select.select([self.bash.stdout], [], [], WAIT_SECONDS)[0], f"this does not end: {line}"
        return self.bash.stdout.readline().strip()

    def _transcript(self):
        path = self.transcripts / uuid.uuid4().hex
        path.touch()
        return path, f"</dev/null >{shlex.quote(str(path))} 2>&1"

    def run(self, command):
        """The exit status, and all that was printed."""
        path, redirections = self._transcript()
        status = self._ask(f"{{ {command}\n}} {redirections}; echo $?")
        return int(status) if status else self.bash.wait(), path.read_text()

    def start(self, command):
        """Leaves a command running, in a process group of its own."""
        path, redirections = self._transcript()
        pid = self._ask(f"set -m; (exec env {command}\n) {redirections} & set +m; echo $!")
        self.jobs.append(Job(self, int(pid), path))
        return self.jobs[-1]

    def folder(self):
        return self._ask("pwd")

    def close(self):
        for group in [*(job.pid for job in self.jobs), self.bash.pid]:
            with suppress(ProcessLookupError):
                os.killpg(group, signal.SIGKILL)
        self.bash.communicate()


class Job:
    def __init__(self, terminal, pid, transcript):
        self.terminal, self.pid, self.output = terminal, pid, transcript.read_text

    def is_running(self):
        return self.terminal.run(f"kill -0 {self.pid}")[0] == 0

    def interrupt(self):
        """Presses Ctrl-C, and returns the exit status."""
        os.killpg(self.pid, signal.SIGINT)
        status, _ = self.terminal.run(f"wait {self.pid}")
        self.terminal.jobs.remove(self)
        return status
