"""The wheel in the plugin's zip, and setting it up. Neither needs QGIS or the network."""

import base64
import configparser
import hashlib
import io
import json
import os
import shutil
import socket
import subprocess
import sys
import threading
import tomllib
import zipfile
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from importlib import metadata
from pathlib import Path
from unittest.mock import Mock

import pytest
from click.testing import CliRunner
from packaging.requirements import Requirement

from geokrige.cli import main, wheel
from geokrige.qgis_plugin import command, computer, environment, package_index
from geokrige.qgis_plugin.proxies import Proxies

ROOT = Path(__file__).parents[2]
TAGS = (
    *("manylinux_2_17_x86_64", "musllinux_1_1_aarch64", "win_amd64"),
    *("macosx_11_0_arm64", "macosx_10_12_x86_64"),
)
# It notes how it was called, and makes an environment whose command is a copy of itself.
UV = f"""
import os, pathlib, shutil, sys
with open(os.environ["CALLS"], "a") as calls:
    print(os.environ["UV_DEFAULT_INDEX"], *sys.argv[1:], file=calls)
if sys.argv[1] == "venv":
    program = pathlib.Path(sys.argv[-1], "{environment._PROGRAM}")
    program.parent.mkdir()
    shutil.copy(sys.argv[0], program)
if sys.argv[1] == os.environ.get("FAIL"):
    sys.exit("error: something new")
""".encode()


def test_the_zip_carries_a_whole_wheel_that_can_write_itself_again(tmp_path):
    assert CliRunner().invoke(main, ["qgis-plugin", str(tmp_path / "plugin.zip")]).exit_code == 0
    with zipfile.ZipFile(tmp_path / "plugin.zip") as archive:
        assert b"qgisMaximumVersion=4.99" in archive.read("geokrige_qgis/metadata.txt")
        name = json.loads(archive.read("geokrige_qgis/defaults.json"))["wheel"]
        first = zipfile.ZipFile(io.BytesIO(archive.read(f"geokrige_qgis/{name}")))
    first.extractall(site := tmp_path / "site")
    (found,) = metadata.distributions(path=[str(site)])
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    required = [line for line in found.requires if "extra ==" not in line]
    assert set(map(Requirement, required)) == set(map(Requirement, project["dependencies"]))
    assert found.entry_points["geokrige"].load() is main
    assert sorted(map(str, found.files)) == sorted(first.namelist())
    for file in (file for file in found.files if file.hash):
        digest = base64.urlsafe_b64decode(file.hash.value + "=")
        assert digest == hashlib.sha256(file.read_binary()).digest()
    for part in "data/meuse/meuse.csv", "io/templates/leaflet/LICENSE", "__init__.pyi":
        assert (site / "geokrige" / part).is_file()
    code = "from geokrige.cli import wheel; open('again.whl', 'wb').write(wheel.build())"
    subprocess.run([sys.executable, "-c", code], cwd=site, check=True)
    with zipfile.ZipFile(site / "again.whl") as again:
        assert sorted(again.namelist()) == sorted(first.namelist())


@pytest.fixture
def index(tmp_path, monkeypatch):
    """An index in a folder, whose other releases of uv must all be passed over."""
    content = wheel.zip_files({f"uv-0.10.0.data/scripts/{name}": UV for name in ("uv", "uv.exe")})
    folder = tmp_path / "simple" / "uv"
    folder.mkdir(parents=True)
    links = []
    for tag in TAGS:
        (folder / (name := f"uv-0.10.0-py3-none-{tag}.whl")).write_bytes(content)
        links += [
            f'<a href="{name}#sha256={hashlib.sha256(content).hexdigest()}">',
            f'<a href="uv-0.9.0-py3-none-{tag}.whl#sha256=0">',
            f'<a href="uv-0.11.0-py3-none-{tag}.whl#sha256=0" data-yanked>',
            f'<a href="uv-0.12.0rc1-py3-none-{tag}.whl#sha256=0">',
        ]
    (folder / "index.html").write_text("".join(links))
    (tmp_path / "own.whl").write_text("first")
    monkeypatch.setenv("CALLS", str(tmp_path / "calls"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    start = command._start
    monkeypatch.setattr(
        command, "_start", lambda line, *rest: start([sys.executable, *line], *rest)
    )
    return folder.parent


def set_up(folder, address, *, cancelled=lambda: False):
    feedback = Mock(isCanceled=cancelled)
    return environment.set_up(folder / "home", folder / "own.whl", address, feedback, Proxies())


def test_the_wheel_is_installed_by_its_path_and_anew_after_an_update(tmp_path, index):
    home, own = tmp_path / "home", tmp_path / "own.whl"
    assert environment.find_program(home, own) is None
    assert set_up(tmp_path, index.as_uri()) == environment.find_program(home, own)
    _, installing, _ = (tmp_path / "calls").read_text().splitlines()
    assert installing.startswith(f"{index.as_uri()} pip install")
    assert [word for word in installing.split()[3:] if not word.startswith("--")] == [str(own)]
    assert environment.find_program(shutil.copytree(home, tmp_path / "copy"), own) is None
    own.write_text("second")
    assert environment.find_program(home, own) is None
    program = set_up(tmp_path, index.as_uri())
    assert list(home.iterdir()) == [program.parents[1]]


def test_failing_or_cancelling_keeps_what_worked(tmp_path, index, monkeypatch):
    program, calls = set_up(tmp_path, index.as_uri()), tmp_path / "calls"
    calls.unlink()
    with pytest.raises(command.Cancelled):
        set_up(tmp_path, index.as_uri(), cancelled=calls.exists)
    monkeypatch.setenv("FAIL", "pip")
    with pytest.raises(
        command.CommandError, match=r"Installing .* nothing was set up.\nerror: something new"
    ):
        set_up(tmp_path, index.as_uri())
    assert list((tmp_path / "home").iterdir()) == [program.parents[1]]


def test_uv_is_not_run_unless_it_has_its_hash(tmp_path, index):
    for path in index.glob("uv/*.whl"):
        path.write_bytes(path.read_bytes() + b" ")
    with pytest.raises(command.CommandError, match="does not match its hash"):
        set_up(tmp_path, index.as_uri())
    page = index / "uv" / "index.html"
    page.write_text(page.read_text().replace("#sha256", "#md5"))
    with pytest.raises(command.CommandError, match="no SHA-256"):
        set_up(tmp_path, index.as_uri())
    assert not (tmp_path / "calls").exists()


def test_an_index_with_a_password_and_one_that_is_offline(tmp_path, index):
    class Handler(SimpleHTTPRequestHandler):
        def do_GET(self):
            if self.headers["Authorization"] == f"Basic {base64.b64encode(b'me:p@ss').decode()}":
                return super().do_GET()
            return self.send_error(401)

    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=tmp_path)) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        address = f"http://me:p%40ss@127.0.0.1:{server.server_port}/simple"
        assert (
            package_index.fetch_uv(address, Proxies(), TAGS[0], tmp_path, Mock()).read_bytes() == UV
        )
        with pytest.raises(command.CommandError, match="wants a password"):
            set_up(tmp_path, address.replace("p%40ss", "wrong"))
        with pytest.raises(command.CommandError, match="no such page"):
            set_up(tmp_path, address.removesuffix("/simple"))
        server.shutdown()
    with socket.socket() as deaf:  # it holds a port, and does not listen
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(command.CommandError, match="needs the network") as caught:
            set_up(tmp_path, "http://me:secret@{}:{}/simple".format(*deaf.getsockname()))
    assert "secret" not in str(caught.value)


def test_the_index_is_the_one_that_uv_or_pip_is_set_to(tmp_path, monkeypatch):
    for name in [name for name in os.environ if name.startswith(("PIP_", "UV_"))]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("PIP_CONFIG_FILE", str(pip := tmp_path / "pip.conf"))
    monkeypatch.setenv("UV_CONFIG_FILE", str(uv := tmp_path / "uv.toml"))
    uv.write_text('[[index]]\nurl = "file:///more"\n[[index]]\nurl = "file:///b"\ndefault = true')
    assert package_index.configured_index() == "file:///b"
    monkeypatch.setenv("UV_DEFAULT_INDEX", "own=file:///c")
    assert package_index.configured_index() == "file:///c"
    pip.write_text("[global]\nindex-url = file:///a%20b")
    assert package_index.pip_setting("index-url") == "file:///a%20b"


def files_of_plugin(folder, *flags):
    result = CliRunner().invoke(main, ["qgis-plugin", str(folder / "plugin.zip"), *flags])
    assert result.exit_code == 0, result.output
    with zipfile.ZipFile(folder / "plugin.zip") as archive:
        return {Path(name).name: archive.read(name) for name in archive.namelist()}


def test_a_zip_to_publish_has_what_the_repository_asks_and_nothing_of_this_computer(tmp_path):
    contacts = {
        "repository": "https://example.org/a%20b",
        "tracker": "https://example.org/issues",
        "email": "maps@example.org",
    }
    files = files_of_plugin(tmp_path, *(f"--{name}={text}" for name, text in contacts.items()))
    parser = configparser.ConfigParser()
    parser.read_string(files["metadata.txt"].decode())
    assert {name: parser["general"][name] for name in contacts} == contacts
    assert "external dependency" in parser["general"]["about"]
    assert files["LICENSE"] == (ROOT / "LICENSE").read_bytes()
    assert json.loads(files["defaults.json"])["command"] is None


def test_no_contact_is_invented_and_half_of_them_are_refused(tmp_path):
    files = files_of_plugin(tmp_path)
    assert b"@" not in files["metadata.txt"]
    assert b"http" not in files["metadata.txt"]
    assert json.dumps(str(Path.home()))[1:-1] not in files["defaults.json"].decode()
    arguments = ["qgis-plugin", str(tmp_path / "b.zip"), "--repository", "https://example.org"]
    assert "give a web address as --tracker" in CliRunner().invoke(main, arguments).output


def builds_for(monkeypatch, system, machine, kernel="", has_apple_silicon=False):
    monkeypatch.setattr(computer, "sys", Mock(platform=system))
    monkeypatch.setattr(computer, "platform", Mock(machine=lambda: machine, release=lambda: kernel))
    monkeypatch.setattr(computer, "_has_apple_silicon", lambda: has_apple_silicon)
    return computer.choose_builds()


@pytest.mark.parametrize(
    ("description", "python", "is_remarked"),
    [
        (("win32", "AMD64"), "windows-x86_64", False),
        (("win32", "ARM64"), "windows-x86_64", False),
        (("darwin", "x86_64", "21.6.0"), "macos-x86_64", False),
        (("darwin", "x86_64", "23.1.0", True), "macos-aarch64", False),
        (("darwin", "x86_64", "22.6.0", True), "macos-x86_64", True),
        (("darwin", "arm64", "24.0.0"), "macos-aarch64", False),
    ],
)
def test_the_python_is_one_that_has_wheels(monkeypatch, description, python, is_remarked):
    builds = builds_for(monkeypatch, *description)
    assert builds.python.endswith(python)
    assert ("Before macOS 14" in builds.remark) is is_remarked


@pytest.mark.parametrize(
    ("description", "message"),
    [(("win32", "x86"), "64-bit"), (("darwin", "arm64", "22.6.0"), "Update macOS to 14")],
)
def test_a_computer_with_no_wheels_is_refused(monkeypatch, description, message):
    with pytest.raises(command.CommandError, match=message):
        builds_for(monkeypatch, *description)


def test_what_points_into_qgis_is_not_passed_on(tmp_path):
    qgis = tmp_path / "QGIS"
    beside = str(tmp_path / "QGIS tools")
    variables = {
        "OSGEO4W_ROOT": str(qgis),
        "PATH": os.pathsep.join([str(qgis / "bin"), beside]),
        "SSL_CERT_DIR": str(qgis / "certs"),
        "CURL_CA_BUNDLE": str(qgis / "bundle.crt"),
        "SSL_CERT_FILE": str(tmp_path / "firm.pem"),
        "HTTPS_PROXY": "http://proxy:8080",
    }
    kept = {name: variables[name] for name in ("SSL_CERT_FILE", "HTTPS_PROXY")}
    assert command.clean_environment(variables) == kept | {"PATH": beside, "PYTHONUTF8": "1"}
    of_macos = {"SSL_CERT_FILE": "/Applications/QGIS-LTR.app/Contents/Resources/certs/certs.pem"}
    assert "SSL_CERT_FILE" not in command.clean_environment(of_macos)
