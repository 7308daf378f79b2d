"""Single sign-on against oidc-provider-mock, whose answers a test can bend on their way out."""

import json
import threading
import time
from urllib.parse import parse_qsl, urlsplit

import httpx
import jwt
import oidc_provider_mock
import pytest
from cryptography.hazmat.primitives.asymmetric import rsa
from django.urls import include, path
from flask import g, request
from werkzeug.serving import make_server

from dmp.config import urls
from dmp.config.sign_in_settings import sign_in_settings
from dmp.core.errors import Invalid
from tests.processes import Site, free_port
from tests.world import add_user

pytestmark = pytest.mark.long

SITE = "https://ccp.example"
CALLBACK = "/sign-in/oidc/callback/"
DISCOVERY = "/.well-known/openid-configuration"
ASH = {"email": "ash@firm.example", "email_verified": True}
FOREIGN_KEY = rsa.generate_private_key(65537, 2048)


class Provider:
    def __init__(self):
        app = oidc_provider_mock.app(require_client_registration=True, require_nonce=True)
        app.after_request(self.bend)
        self.server = make_server("127.0.0.1", 0, app, threaded=True)
        self.url = f"http://127.0.0.1:{self.server.server_port}"
        self.http = httpx.Client(base_url=self.url, trust_env=False)
        self.bent = {}

    def bend(self, response):
        if change := self.bent.get(request.path):
            response.data = json.dumps(change(response.json))
        return response

    def bend_token(self, key=None, named=True, **changes):
        """Signs it anew. A claim of None is left out."""

        def change(answer):
            if "id_token" not in answer:
                return answer
            own = g.oidc_provider_mock_storage.jwk
            claims = jwt.decode(answer["id_token"], options={"verify_signature": False}) | changes
            claims = {name: value for name, value in claims.items() if value is not None}
            header = {"kid": own.as_dict()["kid"]} if named else {}
            token = jwt.encode(claims, key or own.get_private_key(), "RS256", header)
            return answer | {"id_token": token}

        self.bent["/oauth2/token"] = change

    def register(self, site=SITE, method="client_secret_post"):
        asked = {"redirect_uris": [site + CALLBACK], "token_endpoint_auth_method": method}
        client = self.http.post("/oauth2/clients", json=asked).json()
        return {
            "OIDC_RP_CLIENT_ID": client["client_id"],
            "OIDC_RP_CLIENT_SECRET": client["client_secret"],
        }

    def endpoints(self):
        paths = {
            "AUTHORIZATION": "oauth2/authorize",
            "TOKEN": "oauth2/token",
            "USER": "userinfo",
            "JWKS": "jwks",
        }
        return {f"OIDC_OP_{name}_ENDPOINT": f"{self.url}/{end}" for name, end in paths.items()}

    def authorise(self, url, claims):
        self.http.put("/users/someone", json=claims)
        answer = self.http.post(url, data={"sub": "someone"})
        assert answer.status_code == 302, "the provider refused the request"
        return answer.headers["location"]


@pytest.fixture(scope="module")
def running():
    provider = Provider()
    threading.Thread(target=provider.server.serve_forever, daemon=True).start()
    yield provider
    provider.server.shutdown()


@pytest.fixture
def provider(running, monkeypatch):
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    monkeypatch.setattr("dmp.console.identity_provider._discovered", {})
    running.bent.clear()
    return running


@pytest.fixture
def signs_in(db, provider, settings, client):
    """Under the settings given, or with only the issuer named. Says whether it worked."""
    add_user("ash")
    settings.SITE_URL = SITE
    settings.AUTHENTICATION_BACKENDS = [
        *settings.AUTHENTICATION_BACKENDS,
        "dmp.console.single_sign_on.KnownUsersOnly",
    ]

    def attempt(claims=ASH, method="client_secret_post", **named):
        named = provider.register(method=method) | {"OIDC_OP_ISSUER": provider.url} | named
        for name, value in sign_in_settings(named).items():
            setattr(settings, name, value)
        own = path("sign-in/oidc/", include("mozilla_django_oidc.urls"))
        settings.ROOT_URLCONF = type("Urls", (), {"urlpatterns": [*urls.urlpatterns, own]})
        client.logout()
        sent_to = client.get("/sign-in/oidc/authenticate/").url
        if sent_to.startswith(provider.url):
            back = urlsplit(provider.authorise(sent_to, claims))
            sent_to = client.get(back.path, dict(parse_qsl(back.query))).url
        assert sent_to in ("/", "/sign-in/?single_sign_on=failed")
        return "_auth_user_id" in client.session

    return attempt


@pytest.fixture
def without_issuer(provider):
    return provider.endpoints() | {"OIDC_OP_ISSUER": ""}


@pytest.mark.parametrize("method", ["client_secret_basic", "client_secret_post"])
def test_either_way_of_sending_the_secret_works(signs_in, without_issuer, method):
    assert signs_in(method=method)
    assert signs_in(method=method, **without_issuer)
    assert signs_in(method=method, OIDC_RP_AUTH_METHOD=method)


def test_a_method_that_is_named_is_the_only_one_tried(signs_in, caplog):
    assert not signs_in(OIDC_RP_AUTH_METHOD="client_secret_basic")
    assert "invalid_client" in caplog.text


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"iss": "https://other.example"}, "https://other.example"),
        ({"iss": None}, "issuer"),
        ({"sub": "someone else"}, "another subject"),
        ({"sub": None}, "sub"),
        ({"aud": "another application"}, "Audience"),
        ({"azp": "another application"}, "another application"),
        ({"nonce": "replayed"}, "nonce"),
        ({"exp": None}, "exp"),
        ({"exp": 1}, "expired"),
        ({"iat": 2**33}, "not yet valid"),
        ({"key": FOREIGN_KEY}, "signed"),
        ({"key": FOREIGN_KEY, "named": False}, "signed"),
    ],
)
def test_a_wrong_token_is_refused_and_the_log_says_why(
    signs_in, provider, without_issuer, caplog, changes, cause
):
    provider.bend_token(**changes)
    for named in ({}, without_issuer):
        caplog.clear()
        assert not signs_in(**named)
        assert cause in " ".join(each for each in caplog.messages if "sign-on refused" in each)


def test_another_tenant_on_the_same_host_is_foreign(signs_in, provider, without_issuer):
    provider.bend_token(iss=f"{provider.url}/other-tenant")
    assert not signs_in()
    assert not signs_in(**without_issuer)


def test_without_issuer_or_discovery_only_the_providers_host_may_issue(
    signs_in, provider, without_issuer
):
    provider.bent[DISCOVERY] = lambda _: "nothing here"
    assert signs_in(**without_issuer)
    assert signs_in(**provider.endpoints())
    provider.bend_token(iss="https://other.example")
    assert not signs_in(**without_issuer)


def test_readiness_asks_for_the_issuer(staff, settings):
    settings.USES_OIDC = True
    assert staff.table("/books/live/readiness/", "gaps", "?gaps.q=OIDC_OP_ISSUER")
    settings.OIDC_OP_ISSUER = "https://provider.example"
    assert not staff.table("/books/live/readiness/", "gaps", "?gaps.q=OIDC_OP_ISSUER")


@pytest.mark.parametrize("seconds", [2, 30])
def test_the_providers_clock_may_be_a_little_off(signs_in, provider, seconds):
    provider.bend_token(iat=int(time.time()) + seconds, nbf=int(time.time()) + seconds)
    assert signs_in()
    provider.bend_token(exp=int(time.time()) - seconds)
    assert signs_in()


@pytest.mark.parametrize("named", [True, False])
def test_a_key_needs_no_name(signs_in, provider, named):
    other = jwt.algorithms.RSAAlgorithm.to_jwk(FOREIGN_KEY.public_key(), as_dict=True)
    provider.bent["/jwks"] = lambda found: {
        "keys": [other, {k: v for k, v in found["keys"][0].items() if k != "kid"}, other]
    }
    provider.bend_token(named=named)
    assert signs_in()


def test_an_unverified_address_counts_only_in_a_trusted_domain(signs_in, caplog):
    entra = {"email": "ash@firm.example"}
    trusting = {"OIDC_TRUSTED_EMAIL_DOMAINS": "ccp.example, Firm.example"}
    assert not signs_in(entra)
    assert "OIDC_TRUSTED_EMAIL_DOMAINS" in caplog.text
    assert not signs_in(entra, OIDC_TRUSTED_EMAIL_DOMAINS="ccp.example")
    assert signs_in(entra, **trusting)
    guest = entra | {"idp": "https://other.example"}
    for doubtful in (entra | {"email_verified": False}, entra | {"xms_edov": False}, guest):
        assert not signs_in(doubtful, **trusting)
    assert signs_in(guest | {"xms_edov": True}, **trusting)


def test_one_verified_address_does_not_vouch_for_another(signs_in, provider):
    provider.bent["/userinfo"] = lambda _: {"sub": "someone", "email": "ash@firm.example"}
    assert signs_in()
    assert not signs_in(ASH | {"email": "who@firm.example"})


def test_a_stranger_and_a_shared_address_are_logged(signs_in, caplog):
    assert not signs_in(ASH | {"email": "who@firm.example"})
    assert "0 active users have the address 'who@firm.example'" in caplog.text
    twin = add_user("twin")
    twin.email = ASH["email"]
    twin.save()
    assert not signs_in()
    assert "2 active users" in caplog.text


@pytest.mark.parametrize("route", [DISCOVERY, "/jwks", "/userinfo", "/oauth2/token"])
@pytest.mark.parametrize("answer", [[], {}, {"keys": [7], "issuer": "https://other.example"}])
def test_a_garbled_answer_is_a_refusal(signs_in, provider, caplog, route, answer):
    provider.bent[route] = lambda _: answer
    assert not signs_in()
    assert "sign-on refused" in caplog.text


def test_a_provider_that_is_down_is_logged(signs_in, caplog):
    assert not signs_in(OIDC_OP_ISSUER=f"http://127.0.0.1:{free_port()}")
    assert "did not answer" in caplog.text


@pytest.mark.parametrize(
    ("named", "cause"),
    [
        ({}, "unless OIDC_OP_ISSUER"),
        ({"OIDC_OP_ISSUER": "http://provider.example"}, "https://"),
        ({"OIDC_TRUSTED_EMAIL_DOMAINS": "ccp.example"}, "OIDC_OP_ISSUER"),
        ({"OIDC_TRUSTED_EMAIL_DOMAINS": "*"}, "whole domains"),
        ({"OIDC_RP_AUTH_METHOD": "none"}, "client_secret_basic"),
    ],
)
def test_unsafe_settings_are_refused(named, cause):
    with pytest.raises(Invalid, match=cause):
        sign_in_settings({"OIDC_RP_CLIENT_ID": "ccp", "OIDC_RP_CLIENT_SECRET": "example"} | named)


def test_a_server_needs_only_the_issuer_and_its_client(provider, tmp_path):
    with Site(tmp_path, DMP_DEMO="false", OIDC_OP_ISSUER=provider.url) as site:
        site.env |= provider.register(site.url, "client_secret_basic")
        site.start("tests.world.build_ccp")
        sent_to = site.client.get("/sign-in/oidc/authenticate/").headers["location"]
        landed = site.client.get(provider.authorise(sent_to, ASH), follow_redirects=True)
        assert landed.url.path == "/sign-in/set-up/"
