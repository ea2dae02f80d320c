"""The commands and output that a Markdown page prints, and a reader who follows them."""

import re
from typing import NamedTuple

from support.needs import ROOT
from support.processes import reserve_port, wait_for
from support.terminal import Terminal

# These install things or start the suite itself. Any other command is run, or fails the test.
NOT_RUN = (
    "make demo",
    "make test",
    "python3 -m venv ~/fleetform-env",
    ". ~/fleetform-env/bin/activate",
    "pip install .",
)
_RUN = ("fleetform ", "mosquitto ", "cd ", "export PATH=", "hurry=", "kill %")
_REPEATED, _INTERRUPTED = "fleetform server status ", "fleetform watch "
_BROKER = "127.0.0.1:8883"
_LIVE_HEADING = "## 6. Run a live fleet"
_GAP = "…"
_NUMBER = re.compile(r"((?<![\w.-])[-+]?\d+\.\d+)")
_LAST_DIGITS = 3  # units of the last printed digit by which another machine's arithmetic may differ


class Step(NamedTuple):
    """A block of commands, and the lines that the page shows under it, if it shows any."""

    commands: list[str]
    output: list[str] | None


def steps_of(markdown):
    steps = []
    for _fence, language, body in re.findall(r"^ *(```|~~~)(\w*)\n(.*?)^ *\1$", markdown, re.M | re.S):
        if language == "sh":
            steps.append(Step([each.strip() for each in re.split(r"(?<!\\)\n", body) if each.strip()], None))
        else:
            assert language == "text" and steps and steps[-1].output is None, f"neither commands nor output: {body}"
            steps[-1] = steps[-1]._replace(output=body.splitlines())
    for command in (command for step in steps for command in step.commands):
        assert command in NOT_RUN or command.startswith(_RUN), f"neither run nor accounted for: {command}"
        assert not command.startswith("fleetform init") or _BROKER in command, f"needs a port of its own: {command}"
    return steps


def tutorial_parts():
    """The steps on files, and those of the live fleet, which need none of the files."""
    files, live = (ROOT / "docs/tutorial.md").read_text().split(_LIVE_HEADING)
    return steps_of(files), steps_of(live)


def same_but_for_last_digits(printed, real):
    ours, theirs = (_NUMBER.split(" ".join(line.split())) for line in (printed, real))
    return ours[::2] == theirs[::2] and all(
        abs(float(a) - float(b)) <= (_LAST_DIGITS + 0.5) * 10 ** -len(a.partition(".")[2])
        for a, b in zip(ours[1::2], theirs[1::2], strict=True)
    )


def same_but_for_chance(printed, real):
    """A live run has its own times, ports and noise, and chance decides whether sisters or caveats are mentioned."""

    def wording(line):
        line = re.sub(r"(against its own baseline).*", r"\1", " ".join(line.split()))
        return re.sub(r"(?<!blade-)\d+(\.\d+)?", "0", line)

    return wording(printed) == wording(real)


def shows(printed, real, same):
    """Whether these are the same lines, where a printed … stands for any number of them."""
    if not printed:
        return not real
    if printed[0] == _GAP:
        return any(shows(printed[1:], real[start:], same) for start in range(len(real) + 1))
    return bool(real) and same(printed[0], real[0]) and shows(printed[1:], real[1:], same)


class Reader:
    """Types each command as it is printed, but for the broker's port and any other `stand_ins`."""

    def __init__(self, home, same=same_but_for_last_digits, stand_ins=None):
        self.terminal, self.seen, self._same = Terminal(home), [], same
        self._stand_ins = {_BROKER: f"127.0.0.1:{reserve_port()}", **(stand_ins or {})}

    def follow(self, step):
        if step.commands[0].startswith(_REPEATED):
            wait_for(lambda: self._agrees(step, self._type(step)), 150, lambda: "\n".join(self.seen[-8:]), pause_s=2)
        else:
            lines = self._type(step)
            assert self._agrees(step, lines), "\n".join([*step.commands, "printed this instead:", *lines])

    def _agrees(self, step, lines):
        return step.output is None or shows(step.output, lines, self._same)

    def _type(self, step):
        screen = []
        for command in (each for each in step.commands if each not in NOT_RUN):
            for printed, real in self._stand_ins.items():
                command = command.replace(printed, real)
            has_seen_it = (lambda lines: self._agrees(step, lines)) if command.startswith(_INTERRUPTED) else None
            code, lines = self.terminal.run(command, has_seen_it)
            self.seen += lines
            assert code == 0, "\n".join([command, *lines])
            screen += lines
        return screen

    def close(self):
        self.terminal.close()
