"""Why setting up failed, as far as the words of uv, Python or the system tell."""

from __future__ import annotations

import re

# The first that matches decides. A refused certificate or password is a failed connection too, and
# uv adds that it found no version, so those come first.
_CAUSES = (
    (
        r"no space left|not enough space|disk quota",
        "The disk is full. Make room, and try again.",
    ),
    (
        r"certificate|unknownissuer",
        "A server's certificate is not trusted. If your organization inspects its traffic or has "
        "an index of its own, add its authority to the system's certificates, or name that file "
        "as cert in pip's settings.",
    ),
    (
        r"\b407\b|proxy auth",
        "The proxy wants a user name and a password. Give them in Settings > Options > Network.",
    ),
    (
        r"tunnel error: unsuccessful",  # which is all that uv says of some refusals
        "The proxy would not connect to a server. Either it does not allow or cannot reach that "
        "one, or the proxy wants a user name and a password, in Settings > Options > Network.",
    ),
    (
        r"\b40[13]\b.{0,3}(unauthorized|forbidden)|valid authentication",
        "The package index or the proxy refused the request. If the index wants a password, give "
        "it in the address, as in https://name:password@host/simple.",
    ),
    (
        r"\b404\b.{0,8}not found",
        "The server has no such page. Check the index's address, which often ends in /simple.",
    ),
    (
        r"dns error|getaddrinfo|name or service|name resolution|nodename|connection (was )?refused"
        r"|actively refused|connection reset|timed out|unreachable|tunnel|error sending request"
        r"|\b50[234]\b.{0,3}(bad gateway|service unavailable|gateway time)",
        "A server cannot be reached. Setting up needs the network once. Check the connection and "
        "any proxy, or give your organization's index among the advanced parameters.",
    ),
    (
        r"no (usable )?wheels|no solution found",
        "A package has no build for this computer, or the index lacks it. It is named below.",
    ),
    (
        r"msvcp140|dll load failed",
        'A library of the system is missing. Install the "Microsoft Visual C++ Redistributable".',
    ),
    (
        r"access is denied|permission denied|not permitted|group policy|used by another process",
        "The system would not let a file be written or a program be run. Antivirus software or "
        "your organization's rules may guard the QGIS profile's folder.",
    ),
)


def explain(failure: str, details: str) -> str:
    """A message: the `failure`, its cause and remedy if they are known, and then the `details`."""
    causes = (cause for pattern, cause in _CAUSES if re.search(pattern, details, re.IGNORECASE))
    return f"{failure} {next(causes, '')}".rstrip() + f"\n{details}"
