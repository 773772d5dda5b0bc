"""Proxies and certificates in setting up, with the real uv and with servers on loopback."""

import hashlib
import os
import select
import socket
import ssl
import sys
import threading
from contextlib import contextmanager
from functools import partial
from http.server import BaseHTTPRequestHandler, SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from unittest.mock import Mock

import pytest
import trustme
from uv import find_uv_bin

from geokrige.cli.wheel import zip_files
from geokrige.qgis_plugin import command, environment, package_index
from geokrige.qgis_plugin.proxies import Proxies

TAG = "manylinux_2_17_x86_64"


@contextmanager
def serving(handler, context=None):
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        if context:
            server.socket = context.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()


def publish(folder, name, tag, files):
    """Put a package's wheel on an index, with its page."""
    metadata = {
        "METADATA": f"Metadata-Version: 2.1\nName: {name}\nVersion: 1\n".encode(),
        "WHEEL": f"Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-{tag}\n".encode(),
        "RECORD": b"",
    }
    content = zip_files(files | {f"{name}-1.dist-info/{key}": v for key, v in metadata.items()})
    file_name = f"{name}-1-py3-none-{tag}.whl"
    (folder / name).mkdir(parents=True)
    (folder / name / file_name).write_bytes(content)
    link = f"{file_name}#sha256={hashlib.sha256(content).hexdigest()}"
    (folder / name / "index.html").write_text(f'<a href="{link}">{file_name}</a>')


@pytest.fixture(autouse=True)
def _no_settings(tmp_path, monkeypatch):
    for name in list(os.environ):
        if name.upper().startswith(("PIP_", "UV_", "SSL_CERT")) or name.upper().endswith("_PROXY"):
            monkeypatch.delenv(name)
    monkeypatch.setattr(package_index, "_read_settings_files", lambda *names: [])
    monkeypatch.setenv("UV_NO_CONFIG", "1")
    monkeypatch.setenv("UV_HTTP_RETRIES", "0")


@pytest.fixture
def index(tmp_path):
    """A firm's index, with a certificate from the firm's own authority, which is in firm.pem."""
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "firm.pem")
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert("127.0.0.1").configure_cert(context)
    programs = {f"uv-1.data/scripts/{name}": b"uv" for name in ("uv", "uv.exe")}
    publish(tmp_path / "simple", "uv", TAG, programs)
    publish(tmp_path / "simple", "tiny", "any", {"tiny.py": b""})
    with serving(partial(SimpleHTTPRequestHandler, directory=tmp_path), context) as server:
        yield f"https://127.0.0.1:{server.server_port}/simple"


@pytest.fixture
def proxy():
    """A proxy that tunnels to loopback alone, and wants a password. It counts its `tunnels`."""

    class Tunnel(BaseHTTPRequestHandler):
        def do_CONNECT(self):
            if not self.headers["Proxy-Authorization"]:
                return self.send_error(407)
            self.server.tunnels += 1
            port = int(self.path.rpartition(":")[2])
            with socket.create_connection(("127.0.0.1", port)) as upstream:
                self.send_response(200)
                self.end_headers()
                partner = {self.connection: upstream, upstream: self.connection}
                while ready := select.select(list(partner), [], [], 5)[0]:
                    if not (data := ready[0].recv(2**16)):
                        break
                    partner[ready[0]].sendall(data)
            return None

    with serving(Tunnel) as server:
        server.tunnels = 0
        server.address = f"http://me:secret@127.0.0.1:{server.server_port}"
        yield server


def fetch(index, folder, proxies=None):
    package_index.fetch_uv(index, proxies or Proxies(), TAG, folder, Mock())


def install(index, folder, proxies=None, package="tiny"):
    """Have uv install a package as setting up does, but into a plain folder."""
    line = [find_uv_bin(), "pip", "install", "--only-binary=:all:", package]
    line += [f"--python={sys.executable}", f"--target={folder / 'site'}"]
    variables = environment._uv_variables(index, folder, folder)
    variables |= (proxies or Proxies()).variables(index, uses_index=True)
    step = environment._SetUpStep("Installing", line, percent_after=0)
    environment._run_step(step, variables, Mock(isCanceled=lambda: False))
    assert (folder / "site" / "tiny.py").exists()


both_downloaders = pytest.mark.parametrize("download", [fetch, install])


@both_downloaders
def test_an_unknown_authority_is_named_and_pips_is_trusted(download, index, tmp_path, monkeypatch):
    with pytest.raises(command.CommandError, match="certificate is not trusted"):
        download(index, tmp_path)
    monkeypatch.setenv("PIP_CERT", str(tmp_path / "firm.pem"))
    download(index, tmp_path)


def test_the_bundle_of_qgis_does_not_hide_the_firms_authority(index, tmp_path, monkeypatch):
    bundle = tmp_path / "QGIS" / "bundle.crt"
    bundle.parent.mkdir()
    bundle.write_bytes((tmp_path / "firm.pem").read_bytes())
    monkeypatch.setenv("SSL_CERT_FILE", str(bundle))
    install(index, tmp_path)  # so uv heeds that variable, in the place of the system's authorities
    monkeypatch.setenv("OSGEO4W_ROOT", str(bundle.parent))
    with pytest.raises(command.CommandError, match="certificate is not trusted"):
        install(index, tmp_path / "again")


@both_downloaders
@pytest.mark.parametrize("is_exempt", [False, True])
def test_the_index_is_reached_through_the_proxy_unless_it_is_exempt(
    download, is_exempt, index, proxy, tmp_path, monkeypatch
):
    monkeypatch.setenv("PIP_CERT", str(tmp_path / "firm.pem"))
    proxies = Proxies("" if is_exempt else proxy.address, proxy.address)
    download(index, tmp_path, proxies)
    assert (proxy.tunnels == 0) is is_exempt
    assert proxies.variables(index, uses_index=False)["HTTPS_PROXY"] == proxy.address


@both_downloaders
def test_a_proxy_that_wants_a_password_is_named(download, index, proxy, tmp_path):
    with pytest.raises(command.CommandError, match="proxy wants a user name"):
        download(index, tmp_path, Proxies.for_all(f"127.0.0.1:{proxy.server_port}"))


def test_pips_proxy_is_used(index, proxy, tmp_path, monkeypatch):
    monkeypatch.setenv("PIP_CERT", str(tmp_path / "firm.pem"))
    monkeypatch.setenv("PIP_PROXY", proxy.address.removeprefix("http://"))
    monkeypatch.setattr(environment.computer, "choose_builds", lambda: Mock(uv_tag=TAG, remark=""))
    monkeypatch.setattr(environment, "_run_step", run_step := Mock())
    wheel = Path(__file__)
    environment.set_up(tmp_path / "home", wheel, index, Mock(isCanceled=lambda: False), Proxies())
    assert proxy.tunnels == 2
    assert {call.args[1]["HTTPS_PROXY"] for call in run_step.call_args_list} == {proxy.address}


def test_a_missing_wheel_is_not_blamed_on_the_network(index, tmp_path, monkeypatch):
    monkeypatch.setenv("PIP_CERT", str(tmp_path / "firm.pem"))
    publish(tmp_path / "simple", "rare", "win_ia64", {})
    with pytest.raises(command.CommandError, match="no build for this computer") as caught:
        install(index, tmp_path, package="rare")
    assert "network" not in str(caught.value)
