"""The server's guards, and the messages that it takes."""

import http.client
import json
import subprocess
import sys
from contextlib import ExitStack
from socket import create_connection

import numpy as np
import psutil
import pytest
from websockets.exceptions import ConnectionClosed, InvalidStatus
from websockets.sync.client import connect

from mpird.cli.arguments import parse
from mpird.errors import InputError
from mpird.live.description import background, brushes, dispersion
from mpird.live.history import _envelope
from mpird.live.messages import BadMessage, read_message
from mpird.live.server import LARGEST_MESSAGE, MOST_PAGES, Server
from mpird.loading import load_case
from tests.run.scripts import wait_for
from tests.support import environment

CASE = load_case("gray-scott")
VIEW = {"type": "view", "species": [0], "cells": [[0, 100], [0, 100]], "pixels": [50, 50]}
STROKE = {"type": "stroke", "species": 0, "value": 1, "radius": 2, "points": [[1, 2]]}


@pytest.fixture
def server():
    made = Server(CASE, 0)
    yield made
    made.close("")


def get(server, path, **headers):
    connection = http.client.HTTPConnection("127.0.0.1", server.port, timeout=30)
    connection.request("GET", path.format(server.token), headers=headers)
    return connection.getresponse()


def opened(server, token=None, **options):
    return connect(f"ws://127.0.0.1:{server.port}/{token or server.token}/socket", proxy=None, **options)


def test_it_listens_on_loopback_alone_and_names_a_port_in_use(server):
    addresses = [each.laddr for each in psutil.net_connections() if each.status == "LISTEN"]
    assert [each.ip for each in addresses if each.port == server.port] == ["127.0.0.1"]
    with pytest.raises(InputError, match=f"port {server.port}: address already in use"):
        Server(CASE, server.port)


def test_every_request_needs_the_token_and_its_own_host_and_origin(server):
    page = get(server, "/?token={}")
    assert page.status == 200 and "default-src 'none'" in page.headers["Content-Security-Policy"]
    assert get(server, "/{}/main.js", Host="localhost:9000").status == 200
    for path in (
        "/",
        "/?token=wrong",
        "/?token=%C3%A9",
        "/main.js",
        "/wrong/main.js",
        "/wrong/socket",
        "/a/b/c",
    ):
        assert get(server, path).status == 403, path
    assert get(server, "/?token={}", Host="example.invalid").status == 403
    assert get(server, "/?token={}", Origin="http://example.invalid").status == 403
    assert get(server, "/{}/..%2Fserver.py").status == 404
    for options in ({"token": "wrong"}, {"origin": "http://127.0.0.1:1"}, {"origin": "null"}):
        with pytest.raises(InvalidStatus, match="403"):
            opened(server, **options)


def test_a_proxy_needs_the_token_and_its_own_origin(server):
    proxy = {"Host": "hub.invalid", "X-Forwarded-Context": "/user/a/proxy/1"}
    assert get(server, "/?token=wrong", **proxy).status == 403
    assert b"another site" in get(server, "/?token={}", **proxy, Origin="https://other.invalid").read()
    assert b"X-Forwarded-" in get(server, "/{}/main.js", Host="hub.invalid").read()
    assert get(server, "/?token={}", **proxy).status == 200
    assert get(server, "/{}/main.js", Host="hub.invalid", Origin="https://hub.invalid").status == 200
    assert get(server, "/wrong/main.js", Host="hub.invalid").status == 403


def test_pages_that_fall_silent_are_closed_and_one_that_answers_stays(monkeypatch):
    monkeypatch.setattr("mpird.live.server.PING_SECONDS", 0.2)
    server = Server(CASE, 0)
    request = (
        f"GET /{server.token}/socket HTTP/1.1\r\nHost: localhost\r\nUpgrade: websocket\r\n"
        f"Connection: Upgrade\r\nSec-WebSocket-Key: {'A' * 22}==\r\nSec-WebSocket-Version: 13\r\n\r\n"
    )
    with ExitStack() as stack:
        stack.callback(server.close, "")
        stack.enter_context(opened(server)).recv(30)
        (awake,) = server.pages
        for _ in range(MOST_PAGES - 1):
            asleep = stack.enter_context(create_connection(("127.0.0.1", server.port), 30))
            asleep.sendall(request.encode())
            assert asleep.recv(12) == b"HTTP/1.1 101"
        wait_for(lambda: len(server.pages) < 2, "the silent pages to be closed", 30)
        assert server.pages == [awake]
        assert "regimes" in stack.enter_context(opened(server)).recv(30)


@pytest.mark.parametrize(
    ("messages", "code"),
    [([" " * (LARGEST_MESSAGE + 1)], 1009), (["{"], 1008), ([json.dumps(VIEW)] * 20_000, 1008)],
)
def test_a_page_that_sends_too_much_or_nonsense_is_closed(server, messages, code):
    with opened(server) as socket, pytest.raises(ConnectionClosed) as closed:
        assert len(json.loads(socket.recv(30))["regimes"]) == 11
        for message in messages:
            socket.send(message)
        socket.recv(30)
    assert closed.value.rcvd.code == code and not server.commands


def test_the_number_of_pages_is_limited(server):
    sockets = [opened(server).__enter__() for _ in range(MOST_PAGES + 1)]
    with pytest.raises(ConnectionClosed, match="pages are open already"):
        sockets[-1].recv(30)
    for socket in sockets:
        socket.close()


@pytest.mark.parametrize(
    "message",
    [
        [],
        {"type": ["quit"]},
        {"type": "parameters", "values": [[0, "k * 2"]]},
        {"type": "parameters", "values": [[0, {"file": "a.npy"}]]},
        {"type": "parameters", "values": [["F", 1]]},
        {"type": "parameters", "values": [[0, float("nan")]]},
        {"type": "speed", "value": 0},
        {**STROKE, "value": "u"},
        {**STROKE, "species": -1},
        {**STROKE, "points": [[1, 10**400]]},
        {**STROKE, "points": [[1, 2]] * 65},
        {**VIEW, "cells": [[5, 5], [0, 100]]},
        {**VIEW, "cells": [[0, 101], [0, 100]]},
        {**VIEW, "pointer": [100, 0]},
        {**VIEW, "normal": 0},
        {**VIEW, "traced": [[0, 0]] * 9},
    ],
)
def test_only_numbers_in_range_are_taken(message):
    assert read_message(json.dumps(STROKE), CASE) and read_message(json.dumps(VIEW), CASE)
    with pytest.raises(BadMessage):
        read_message(json.dumps(message), CASE)


def test_the_flag_takes_a_port_or_a_case():
    found = [parse(words.split()) for words in ("a", "a --live", "a --live 8000", "--live a")]
    assert [(each.case, each.live) for each in found] == [("a", None), ("a", 0), ("a", 8000), ("a", 0)]
    with pytest.raises(InputError, match="a port is"):
        parse(["a", "--live", "70000"])


def test_clear_and_the_curve_know_gray_scott():
    assert background(CASE) == {"u": 1, "v": 0}
    assert background(load_case("barkley")) == {"u": 0, "v": 0}
    state = dispersion(CASE)["states"][0]
    assert (state["kind"], state["growth"][0]) == ("stable", pytest.approx(-CASE.parameters["F"].constant))


@pytest.mark.parametrize(
    ("reaction", "initial", "value"),
    [
        ("u * (1 - u) * (u - 0.1)", 0, 1),
        ("u - u^3", -1, 1),
        ("u - u^3", 1, -1),
        ("u - u^3", "0.001 * normal()", 1),
        ("u * (1 - u / 3e-9)", "1e-9 * (x < 2)", 3e-9),
        ("5 - u", "5 + 0.01 * normal()", 10),
        ("-u", "7 * (x < 2)", 7),
        ("-u", 0, 1),
    ],
)
def test_the_brush_starts_at_a_value_that_disturbs_the_background(reaction, initial, value):
    species = {"u": {"diffusion": 1, "reaction": reaction, "initial": initial}}
    (brush,) = brushes(load_case({"grid": {"cells": [32]}, "species": species, "time": {"end": 1}}))
    assert brush["value"] == value


def test_a_curved_lattice_has_the_curve_of_its_equations():
    disk = load_case("gray-scott", ["grid.coordinates=polar", "grid.size=[100, 6]", "grid.stencil=5-point"])
    assert dispersion(disk)["states"][0]["values"] == [1, 0]


def test_a_stimulated_medium_has_the_curve_of_its_rest():
    species = {"u": {"diffusion": 1, "reaction": "(t < 1) - 2 * u", "initial": 0}}
    (state,) = dispersion(load_case({"grid": {"cells": [8]}, "species": species, "time": {"end": 9}}))[
        "states"
    ]
    assert (state["values"], state["growth"][0]) == ([0], -2)


def test_a_long_trace_keeps_its_peaks_and_its_ends():
    times = np.arange(13_000.0)
    thinned = _envelope(np.c_[times, times % 100 == 37])
    assert len(thinned) < 400 and thinned[:, 1].sum() == 130
    assert thinned[[0, -1], 0].tolist() == [0, 12_999] and (np.diff(thinned[:, 0]) >= 0).all()


@pytest.mark.thorough
def test_no_other_run_loads_the_server(tmp_path):
    script = "import sys, mpird.cli; mpird.cli.main(['heat-sine']); sys.exit('tornado' in sys.modules)"
    assert (
        subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=environment(), timeout=90).returncode
        == 0
    )
