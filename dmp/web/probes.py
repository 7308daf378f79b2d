"""Load balancers and Prometheus call a server by its IP address, not by the site's name."""

import re
from typing import Any

from django.conf import settings
from django.http import HttpRequest
from django.middleware.common import CommonMiddleware


class CommonExceptForProbes(CommonMiddleware):
    """Skips the check of the host. That is safe because no probe's answer holds a link."""

    def process_request(self, request: HttpRequest) -> Any:
        if any(re.fullmatch(route, request.path_info[1:]) for route in settings.PROBE_ROUTES):
            return None
        return super().process_request(request)
