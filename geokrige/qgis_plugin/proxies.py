"""The proxies that setting up goes through.

A firm's own package index is often exempt from its proxy, while Python, and perhaps the packages'
files, must still come through that. So the index and the rest of the internet each have their own.
"""

from __future__ import annotations

import os
from typing import NamedTuple
from urllib.parse import urlsplit


class Proxies(NamedTuple):
    """Addresses such as "http://me:secret@proxy:8080". An empty one is a direct connection.

    If both are empty, any proxy in the environment's variables applies.
    """

    for_index: str = ""
    for_others: str = ""

    @classmethod
    def for_all(cls, address: str) -> Proxies:
        """One proxy, which pip allows to be written without its scheme."""
        if address and "://" not in address:
            address = f"http://{address}"
        return cls(address, address)

    def for_address(self, address: str, index: str) -> str:
        """The proxy for the index's page, or for a file that it links to."""
        is_on_index = urlsplit(address).hostname == urlsplit(index).hostname
        return self.for_index if is_on_index else self.for_others or self.for_index

    def variables(self, index: str, *, uses_index: bool) -> dict[str, str]:
        """The environment's variables for uv, which takes one proxy and the hosts without it."""
        proxy = self.for_others or self.for_index
        if uses_index:
            proxy = self.for_index or self.for_others
        if not proxy:
            return {}
        exempt_hosts = [os.environ.get("NO_PROXY") or os.environ.get("no_proxy")]
        if not self.for_index:
            exempt_hosts.append(urlsplit(index).hostname)
        values = {
            "HTTP_PROXY": proxy,
            "HTTPS_PROXY": proxy,
            "NO_PROXY": ",".join(filter(None, exempt_hosts)),
        }
        if os.name == "nt":  # where a variable's name has no case
            return values
        return values | {name.lower(): value for name, value in values.items()}
