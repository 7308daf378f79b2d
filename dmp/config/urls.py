from csp.decorators import csp_update
from django.apps import apps
from django.conf import settings
from django.contrib import admin
from django.contrib.auth.views import redirect_to_login
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect
from django.urls import include, path
from drf_spectacular.utils import extend_schema
from drf_spectacular.views import SpectacularAPIView, SpectacularSwaggerSplitView
from rest_framework.request import Request
from rest_framework.response import Response
from rest_framework.views import APIView

from dmp.api import schema, views
from dmp.config.calculations import calculate
from dmp.console import errors, sign_in
from dmp.console.views import home, monitoring
from dmp.web.parsers import ExactJsonParser
from dmp.web.routes import REFUSALS, api_routes, page_routes

OBJECT = {"type": "object"}

admin.site.site_header = admin.site.site_title = "Default management admin"
# The libraries' own admin pages would show secrets, and change credentials without approval.
for label in ("auth.Group", "otp_totp.TOTPDevice", "otp_static.StaticDevice"):
    admin.site.unregister(apps.get_model(label))


class Calc(APIView):
    """Runs one calculation document. It reads and stores nothing."""

    parser_classes = [ExactJsonParser]

    @extend_schema(request={"application/json": OBJECT}, responses={200: OBJECT, **REFUSALS})
    def post(self, request: Request) -> Response:
        return Response(calculate(request.data))


def admin_sign_in(request: HttpRequest) -> HttpResponse:
    return redirect("/") if request.user.is_authenticated else redirect_to_login("/admin/")


with_own_styles = csp_update({"style-src": ["'self'", "'unsafe-inline'"]})
api_page = with_own_styles(SpectacularSwaggerSplitView.as_view(url_name="schema"))
v2_page = with_own_styles(
    SpectacularSwaggerSplitView.as_view(url_name="schema-v2", authentication_classes=[])
)
v2 = [
    path("", schema.public(lambda request: redirect("/api/v2/docs/"))),
    path("schema/", schema.serve, name="schema-v2"),
    path("docs/", schema.public(v2_page)),
    *views.routes(),
]
urlpatterns = [
    path("", home.start),
    path("health/", monitoring.health),
    path("ready/", monitoring.ready),
    path("api/v2/", include(v2)),
    path("api/v1/", lambda request: redirect("/api/v1/docs/")),
    path("api/v1/", include(api_routes())),
    path("api/v1/calc/", Calc.as_view()),
    path("api/v1/schema/", SpectacularAPIView.as_view(), name="schema"),
    path("api/v1/docs/", api_page),
    path("admin/login/", admin_sign_in),
    path("admin/logout/", sign_in.SignOut.as_view()),
    path("admin/password_change/", lambda request: redirect("/account/password/")),
    path("admin/", admin.site.urls),
    *sign_in.urlpatterns,
    *page_routes(),
]
if settings.USES_OIDC:
    urlpatterns.append(path("sign-in/oidc/", include("mozilla_django_oidc.urls")))

handler400 = errors.bad_request
handler403 = errors.forbidden
handler404 = errors.not_found
handler500 = errors.failed
