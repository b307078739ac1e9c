"""Errors and warnings, as a shell's user should see them."""

import re
import sys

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


def complain(message: str) -> None:
    """One line on standard error."""
    print("jaxlife:", printable(" ".join(in_shell_terms(message).split())), file=sys.stderr)
