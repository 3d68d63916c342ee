"""Certificates for the TLS servers that tests start."""

import subprocess


def self_signed(folder, name="IP:127.0.0.1"):
    """Return the files of a new certificate for this name, and of its key."""
    certificate, key = folder / "certificate.pem", folder / "key.pem"
    request = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2"
    subject = ["-subj", "/CN=test", "-addext", f"subjectAltName={name}"]
    files = ["-out", certificate, "-keyout", key]
    subprocess.run([*request.split(), *subject, *files], check=True, capture_output=True)
    return certificate, key
