"""The whole OIDC exchange, against a small provider on loopback."""

import json
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

import jwt
import pytest
from cryptography.hazmat.primitives.asymmetric import rsa

from tests.processes import Site

KEY = rsa.generate_private_key(65537, 2048)


class Provider(BaseHTTPRequestHandler):
    claims = {}

    def do_GET(self):
        public = jwt.algorithms.RSAAlgorithm.to_jwk(KEY.public_key(), as_dict=True)
        answers = {
            "/jwks": {"keys": [public | {"kid": "1", "alg": "RS256"}]},
            "/user": self.claims,
            "/token": {
                "access_token": "granted",
                "id_token": jwt.encode(self.claims, KEY, "RS256", {"kid": "1"}),
            },
        }
        self.rfile.read(int(self.headers.get("Content-Length", 0)))
        self.send_response(200)
        self.send_header("Content-Type", "application/json")
        self.end_headers()
        self.wfile.write(json.dumps(answers[self.path]).encode())

    do_POST = do_GET


@pytest.fixture
def site(tmp_path):
    with ThreadingHTTPServer(("127.0.0.1", 0), Provider) as provider:
        threading.Thread(target=provider.serve_forever, daemon=True).start()
        settings = {
            f"OIDC_OP_{name.upper()}_ENDPOINT": f"http://127.0.0.1:{provider.server_port}/{name}"
            for name in ("authorization", "token", "user", "jwks")
        }
        settings |= {"OIDC_RP_CLIENT_ID": "ccp", "OIDC_RP_CLIENT_SECRET": "example"}
        with Site(tmp_path, DMP_DEMO="false", NO_PROXY="127.0.0.1", **settings) as site:
            yield site.start("tests.world.build_ccp")
        provider.shutdown()


def test_a_known_user_gets_as_far_as_the_second_factor_and_a_stranger_does_not(site):
    def lands_on(email, **other_claims):
        sent_to = site.client.get("/sign-in/oidc/authenticate/").headers["location"]
        asked = dict(parse_qsl(urlsplit(sent_to).query))
        Provider.claims = {"email": email, "email_verified": True, "nonce": asked["nonce"]}
        Provider.claims |= {"aud": "ccp", "sub": email, "exp": time.time() + 600} | other_claims
        answer = {"code": "granted", "state": asked["state"]}
        return site.client.get(asked["redirect_uri"], params=answer, follow_redirects=True).url.path

    # As many as would lock an address out, if they were wrong passwords.
    assert {lands_on("who@firm.example") for _ in range(5)} == {"/sign-in/"}
    assert lands_on("ash@firm.example", aud="another application") == "/sign-in/"
    assert lands_on("ash@firm.example", exp=time.time() - 600) == "/sign-in/"
    assert lands_on("ash@firm.example") == "/sign-in/set-up/"
    site.client.cookies.clear()
    assert "single sign-on" in site.api("auditor").table("/books/live/audit/", "events")[0]["what"]
