"""Errors and warnings, as a shell's user should see them."""

import os
import re
import shlex
import subprocess
import sys
from collections.abc import Mapping, Sequence

from jaxlife.readers.options import listed

_SHELL_TERMS = (
    (r'fixed=\{"concentration": \.\.\.\}', "--fix shape=VALUE"),
    (r'fixed=\{"(\w+)": \.\.\.\}', r"--fix \1=VALUE"),
    (r"\w+= \((--[\w-]+)\)", r"\1"),
    (r"as concentration=", "as --shape"),
    (r"resolution=\.\.\.", "--resolution"),
    (r"with priors=", "with --prior"),
    (r'method="(\w+)"', r"--method \1"),
    (r"jaxlife\.posterior", "the posterior (--prior NAME=LOW,HIGH)"),
    (r"([Bb]uild (them|the data) with Lifetimes\.[\w, ]+?(progressive|type_i))\b", "give --plan"),
)


def in_shell_terms(message: str) -> str:
    """A message of the library, with options spelled as flags."""
    for python, shell in _SHELL_TERMS:
        message = re.sub(python, shell, message)
    return message


def printable(text: str) -> str:
    """Text from a user's file that cannot move a terminal's cursor or change its state."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def complain(message: str, details: str = "") -> None:
    """One line on standard error, and then any lines of details as they are."""
    print("jaxlife:", printable(" ".join(in_shell_terms(message).split())), file=sys.stderr)
    if details:
        print("", *map(printable, details.split("\n")), sep="\n", file=sys.stderr)


def command_with(typed: Sequence[str], further: Mapping[str, object]) -> str:
    """The command that was typed, with further options, quoted for the shell."""
    words = ["jaxlife", *typed]
    for option, given in further.items():
        for value in map(str, listed(given)):
            flag = f"--{option.replace('_', '-')}"
            words += [f"{flag}={value}"] if value.startswith("-") else [flag, value]
    return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)
