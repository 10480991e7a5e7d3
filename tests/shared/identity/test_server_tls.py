"""Who gets a connection, and as whom, with Python's own `ssl` as the client."""

import ssl
from contextlib import suppress
from datetime import UTC, datetime, timedelta

import httpx
import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from OpenSSL import SSL

from tieline.shared.identity.keyring import pinned_context
from tieline.shared.identity.server_tls import ServerContext

PEM = serialization.Encoding.PEM


def certificate(path, name, days=1):
    """Writes it with its key."""
    key, subject = ec.generate_private_key(ec.SECP256R1()), x509.Name.from_rfc4514_string(f"CN={name}")
    now = datetime.now(UTC)
    lifetime = now - timedelta(days=9), now + timedelta(days=days)
    made = x509.CertificateBuilder(subject, subject, key.public_key(), 1, *lifetime).sign(
        key, hashes.SHA256()
    )
    private = key.private_bytes(PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    path.write_bytes(private + made.public_bytes(PEM))
    return made.public_bytes(PEM).decode()


@pytest.fixture
def server(tmp_path):
    names = {"own": ("tieline 0",), "peer": ("tieline 1",), "lapsed": ("tieline 2", -1)}
    names |= {"stranger": ("tieline 3",), "namesake": ("tieline 1",), "staff": ("night desk",)}
    pems = {file: certificate(tmp_path / file, *name) for file, name in names.items()}
    return ServerContext(tmp_path / "own", pems["own"], [pems["peer"], pems["lapsed"]]), pems


def connect(server, client_context):
    context, _ = server
    up, down = ssl.MemoryBIO(), ssl.MemoryBIO()
    ends = client_context.wrap_bio(down, up), context.wrap_bio(up, down)
    for end in ends * 2:
        with suppress(ssl.SSLWantReadError):
            end.do_handshake()
    return ends


def showing(server, path):
    context = pinned_context([server[1]["own"]])
    if path:
        context.load_cert_chain(path)
    return context


@pytest.mark.parametrize(("shown", "counts"), [("peer", True), ("staff", False), (None, False)])
def test_only_a_trusted_certificate_counts_and_other_callers_are_served(server, tmp_path, shown, counts):
    client, served = connect(server, showing(server, shown and tmp_path / shown))

    assert served.getpeercert(True) == (ssl.PEM_cert_to_DER_cert(server[1]["peer"]) if counts else None)
    client.write(b"ping")
    assert served.read(9) == b"ping"
    assert served.write(body := bytes(range(256)) * 1024) == len(body)
    assert b"".join(client.read(1 << 14) for _ in range(16)) == body


@pytest.mark.parametrize("shown", ["lapsed", "stranger", "namesake"])
def test_a_party_that_is_not_trusted_gets_no_connection(server, tmp_path, shown):
    with pytest.raises(ssl.SSLError, match="certificate verify failed"):
        connect(server, showing(server, tmp_path / shown))


def test_tls_before_1_3_is_refused(server):
    old = showing(server, None)
    old.minimum_version = old.maximum_version = ssl.TLSVersion.TLSv1_2

    with pytest.raises(ssl.SSLError, match="unsupported protocol"):
        connect(server, old)


def test_a_browser_is_told_which_certificates_are_wanted(server):
    up, down, client = ssl.MemoryBIO(), ssl.MemoryBIO(), SSL.Connection(SSL.Context(SSL.TLS_CLIENT_METHOD))
    client.set_connect_state()
    with suppress(SSL.WantReadError):
        client.do_handshake()
    up.write(client.bio_read(1 << 16))
    with suppress(ssl.SSLWantReadError):
        server[0].wrap_bio(up, down).do_handshake()
    client.bio_write(down.read())
    client.do_handshake()

    assert len(client.get_client_ca_list()) == 3


def test_an_operator_who_shows_a_companys_certificate_gets_the_page_and_no_more(cluster, tmp_path):
    certificate(tmp_path / "staff", "night desk")
    keyring = cluster.keyrings["region:1"]
    context = pinned_context([keyring.card.certificate])
    context.load_cert_chain(tmp_path / "staff")
    token = {"Authorization": f"Bearer {keyring.tokens['operator']}"}

    with httpx.Client(base_url=cluster.urls["region:1"], verify=context, trust_env=False) as http:
        assert http.get("/").status_code == http.get("/v1/horizons", headers=token).status_code == 200
        assert http.get("/v1/horizons").status_code == http.get("/v1/rounds/r/offer").status_code == 401
