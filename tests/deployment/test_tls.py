"""TLS to a real Redis, and a real nginx that ends TLS in front of the platform."""

import re
import shutil
import socket
import ssl
import subprocess
from contextlib import contextmanager

import httpx
import pytest
import redis

from flexclear.chassis.jobs.broker import Broker
from flexclear.chassis.jobs.jobs import Queue
from flexclear.chassis.settings import Settings
from tests.support.certificates import self_signed
from tests.support.compose import PATH, ROOT
from tests.support.servers import Market, Server, eventually, free_port, run

UNTRUSTED = "the broker's certificate is not trusted, or is for another host"


@contextmanager
def running(port, program, *arguments):
    def listens():
        assert process.poll() is None
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    command = [shutil.which(program, path=PATH), *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        try:
            eventually(listens)
            yield
        finally:
            process.terminate()


@contextmanager
def tls_redis(folder, name="IP:127.0.0.1"):
    """Yield the URL of a Redis that speaks only TLS, and the file of its certificate."""
    (certificate, key), port = self_signed(folder, name), free_port()
    place = ["--bind", "127.0.0.1", "--port", 0, "--tls-port", port, "--dir", folder, "--save", ""]
    tls = ["--tls-cert-file", certificate, "--tls-key-file", key, "--tls-auth-clients", "no"]
    with running(port, "redis-server", *place, *tls):
        yield f"rediss://127.0.0.1:{port}/0", certificate


def fault_of(url):
    return Broker(Settings(broker_url=url)).fault()


def test_a_certificate_must_be_trusted_unless_the_url_declines_the_check(tmp_path):
    with tls_redis(tmp_path) as (url, certificate):
        assert fault_of(url) == fault_of(f"{url}?ssl_check_hostname=false") == UNTRUSTED
        assert fault_of(f"{url}?ssl_cert_reqs=none") is None
        trusting = Broker(Settings(broker_url=f"{url}?ssl_ca_certs={certificate}"))
        for broker in (trusting, Broker(Settings(broker_url=url))):
            broker.wake([("job", Queue.GENERAL)])
        assert trusting.backlog() == 1
    assert trusting.fault() == "the broker is unavailable"


def test_a_trusted_certificate_of_another_host_is_refused(tmp_path):
    with tls_redis(tmp_path, "DNS:broker.invalid") as (url, certificate):
        assert fault_of(trusting := f"{url}?ssl_ca_certs={certificate}") == UNTRUSTED
        assert fault_of(f"{trusting}&ssl_check_hostname=false") is None


def test_neither_api_nor_worker_talks_to_an_untrusted_broker_and_both_to_a_trusted_one(tmp_path):
    with tls_redis(tmp_path) as (url, certificate):
        trusting = f"{url}?ssl_ca_certs={certificate}"
        with Server(tmp_path, broker_url=url).start() as server:
            ready = httpx.get(f"{server.url}/ready")
            assert (ready.status_code, ready.json()["detail"]) == (503, UNTRUSTED)
            eventually(lambda: re.search("consumer: .*CERTIFICATE_VERIFY_FAILED", server.log()))
            with redis.Redis.from_url(trusting) as connection:
                assert connection.keys() == []
        with Server(tmp_path, broker_url=trusting).start() as again:
            again.admin_key = server.admin_key
            assert [violation.period for violation in Market(again).congestions] == [19]


@pytest.mark.parametrize("command", [["worker"], ["serve", "--port", "0"]], ids=["worker", "serve"])
@pytest.mark.parametrize(
    ("query", "cause"),
    [("ssl_ca_certs=absent.pem", "names no file: absent.pem"), ("ssl_cert_reqs=yes", "required")],
)
def test_a_wrong_tls_parameter_is_named_at_the_start(tmp_path, command, query, cause):
    url = f"rediss://127.0.0.1:{free_port()}/0?{query}"
    refused = run(*command, cwd=tmp_path, broker_url=url)
    assert (refused.returncode, cause in refused.stderr) == (2, True)


def test_a_redirect_keeps_to_the_scheme_and_port_of_a_tls_proxy(server, tmp_path):
    """TLS ends in a proxy that passes requests on to the deployment's nginx as plain HTTP."""
    (certificate, key), outer, inner = self_signed(tmp_path), free_port(), free_port()
    shutil.copy(ROOT / "infra/nginx/nginx.conf", tmp_path)
    (tmp_path / "listen.conf").write_text(f"listen 127.0.0.1:{inner};")
    upstreams = (ROOT / "infra/nginx/upstreams.conf").read_text()
    proxy = f"""server {{
        listen 127.0.0.1:{outer} ssl; ssl_certificate {certificate}; ssl_certificate_key {key};
        location / {{ proxy_pass http://127.0.0.1:{inner}; proxy_redirect off; }}
    }}"""
    local = re.sub(r"\w+:8000", f"127.0.0.1:{server.port}", upstreams)
    (tmp_path / "upstreams.conf").write_text(local + proxy)
    url, trust = f"https://127.0.0.1:{outer}", ssl.create_default_context(cafile=certificate)
    with (
        running(outer, "nginx", "-p", tmp_path, "-c", tmp_path / "nginx.conf", "-e", "stderr"),
        httpx.Client(base_url=url, verify=trust) as browser,
    ):
        for path, target in (
            ("/v1/flex/grids/?limit=1", "/v1/flex/grids?limit=1"),
            ("/v1/registry/docs/", "/v1/registry/docs"),
            ("/dashboard/flex/", "/dashboard/flex"),
            ("/assets", "/assets/"),
            ("/v1/drx", "/v1/drx/"),  # which nginx answers itself
        ):
            assert browser.get(path).next_request.url == url + target
