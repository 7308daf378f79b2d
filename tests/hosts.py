"""nginx, PgBouncer and Redis with TLS, on loopback. The first two run the shipped examples."""

import os
import shutil
import signal
import socket
import ssl
import tempfile
from datetime import UTC, datetime, timedelta
from pathlib import Path
from urllib.parse import urlsplit

import httpx
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from tests.processes import ROOT, Process, Site, free_port, program

TWO_WORKERS = ("-m", "dmp", "serve", "--workers", "2")
PROXY_ADDRESS = "127.0.0.2"


def listening(port):
    return lambda: socket.create_connection(("127.0.0.1", port)).close() or True


def example(name, changes):
    text = (ROOT / "examples" / name).read_text()
    for old, new in changes.items():
        assert old in text
        text = text.replace(old, str(new))
    return text


class Certificate:
    """For `localhost` alone, from a private CA."""

    def __init__(self, folder):
        self.ca, self.file, self.key = (folder / f"{n}.pem" for n in ("ca", "certificate", "key"))
        self.ca_key, key = (ec.generate_private_key(ec.SECP256R1()) for _ in range(2))
        signing = x509.KeyUsage(*[False] * 5, True, True, False, False)
        self.issue(self.ca, "Test CA", self.ca_key, x509.BasicConstraints(True, 0), signing)
        names = x509.SubjectAlternativeName([x509.DNSName("localhost")])
        self.issue(self.file, "localhost", key, names)
        form = serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
        self.key.write_bytes(key.private_bytes(serialization.Encoding.PEM, *form))

    def issue(self, path, name, key, *extensions):
        now = datetime.now(UTC)
        draft = x509.CertificateBuilder(
            issuer_name=x509.Name.from_rfc4514_string("CN=Test CA"),
            subject_name=x509.Name.from_rfc4514_string(f"CN={name}"),
            public_key=key.public_key(),
            serial_number=x509.random_serial_number(),
            not_valid_before=now - timedelta(days=1),
            not_valid_after=now + timedelta(days=1),
        )
        for extension in extensions:
            draft = draft.add_extension(extension, critical=True)
        for identifier in (
            x509.SubjectKeyIdentifier.from_public_key(key.public_key()),
            x509.AuthorityKeyIdentifier.from_issuer_public_key(self.ca_key.public_key()),
        ):
            draft = draft.add_extension(identifier, critical=False)
        signed = draft.sign(self.ca_key, hashes.SHA256())
        path.write_bytes(signed.public_bytes(serialization.Encoding.PEM))


class TlsRedis(Process):
    def __init__(self, certificate):
        port = free_port()
        self.url = f"rediss://localhost:{port}/0"
        command = [program("redis-server"), "--port", 0, "--bind", "127.0.0.1", "--save", ""]
        command += ["--tls-port", port, "--tls-auth-clients", "no"]
        command += ["--tls-cert-file", certificate.file, "--tls-key-file", certificate.key]
        super().__init__(command, listening(port))


class PgBouncer(Process):
    def __init__(self, postgres, mode="transaction"):
        port = free_port()
        self.url = f"postgresql://dmp:secret@127.0.0.1:{port}/postgres"
        self.folder = tempfile.TemporaryDirectory()
        users, settings = (Path(self.folder.name, name) for name in ("users", "pgbouncer.ini"))
        users.write_text('"dmp" "secret"\n')
        changes = {
            "listen_port = 6432": f"listen_port = {port}",
            "port=5432": f"port={urlsplit(postgres.url).port}",
            "/etc/pgbouncer/userlist.txt": users,
            # Taking server sessions in turn shows up whatever was left in one.
            "pool_mode = transaction": f"pool_mode = {mode}\nserver_round_robin = 1",
        }
        settings.write_text(example("pgbouncer.ini", changes))
        # It refuses to run as root.
        owner = {"user": "postgres"} if os.geteuid() == 0 else {}
        if owner:
            shutil.chown(self.folder.name, "postgres")
        super().__init__([program("pgbouncer"), settings], listening(port), **owner)


class Nginx(Process):
    def __init__(self, folder, certificate, upstream):
        port = free_port()
        self.url = f"https://localhost:{port}"
        changes = {
            "listen 443": f"listen 127.0.0.1:{port}",
            "127.0.0.1:8000": urlsplit(upstream).netloc,
            "default.ccp.example": "localhost",
            "/etc/ssl/dmp/certificate.pem": certificate.file,
            "/etc/ssl/dmp/key.pem": certificate.key,
        }
        spools = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
        (folder / "nginx.conf").write_text(
            f"daemon off; master_process off; pid {folder}/nginx.pid; events {{}} http {{"
            + "".join(f"{name}_temp_path {folder}/{name};" for name in spools)
            + f"proxy_bind {PROXY_ADDRESS};\n{example('nginx.conf', changes)} }}"
        )
        command = [program("nginx"), "-e", "stderr", "-c", folder / "nginx.conf"]
        super().__init__(command, listening(port))


class HostedSite(Site):
    """nginx, two web workers, PgBouncer and Redis with TLS. `direct_url` goes past nginx."""

    def __init__(self, folder):
        super().__init__(folder / "data", separate=True, serve=TWO_WORKERS)
        (folder / "data").mkdir()
        self.certificate = Certificate(folder)
        self.redis, self.pgbouncer = TlsRedis(self.certificate), PgBouncer(self.postgres)
        self.nginx = Nginx(folder, self.certificate, self.url)
        self.stores = [self.postgres, self.redis, self.pgbouncer, self.nginx]
        self.direct_url, self.url = self.url, self.nginx.url
        self.env |= {
            "DMP_URL": self.url,
            "DMP_PROXIES": PROXY_ADDRESS,
            "DATABASE_URL": self.pgbouncer.url,
            "REDIS_URL": self.redis.url,
            "DMP_REDIS_CA_FILE": str(self.certificate.ca),
        }
        self.client = self.client_at("127.0.0.1")

    def client_at(self, address):
        trust = ssl.create_default_context(cafile=self.certificate.ca)
        transport = httpx.HTTPTransport(verify=trust, local_address=address)
        origin = {"Origin": self.url}
        return httpx.Client(base_url=self.url, transport=transport, headers=origin, timeout=60)

    def __exit__(self, *_):
        self.web.kill(signal.SIGTERM)
        super().__exit__()
