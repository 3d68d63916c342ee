"""TLS to the broker. Kombu checks no certificate unless the URL tells it to."""

from pathlib import Path
from urllib.parse import parse_qsl, quote, urlencode

from flexclear.core.errors import InputError

_VERIFYING = {"ssl_cert_reqs": "required", "ssl_check_hostname": "true"}
_REQUIREMENTS = ("required", "optional", "none", "CERT_REQUIRED", "CERT_OPTIONAL", "CERT_NONE")
_FILES = ("ssl_ca_certs", "ssl_certfile", "ssl_keyfile")


def verifying(url: str) -> str:
    """Make a TLS connection check the certificate and the host's name, unless the URL declines.

    Kombu takes servers to fall back on after semicolons, and each is treated alike.
    """
    return ";".join(_verifying_server(server) for server in url.split(";"))


def is_untrusted_certificate(error: Exception) -> bool:
    """Kombu and the Redis client pass on nothing of OpenSSL's error but its text."""
    return "CERTIFICATE_VERIFY_FAILED" in str(error)


def _verifying_server(url: str) -> str:
    address, _, query = url.partition("?")
    given = dict(parse_qsl(query))
    if not (address.startswith("rediss://") or any(name.startswith("ssl_") for name in given)):
        return url
    parameters = _VERIFYING | given
    if parameters["ssl_cert_reqs"] not in _REQUIREMENTS:
        raise InputError("ssl_cert_reqs in FLEXCLEAR_BROKER_URL should be required or none")
    for name in _FILES:
        if name in given and not Path(given[name]).is_file():
            raise InputError(f"{name} in FLEXCLEAR_BROKER_URL names no file: {given[name]}")
    return f"{address}?{urlencode(parameters, quote_via=quote, safe='/')}"
