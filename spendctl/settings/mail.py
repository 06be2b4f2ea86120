"""Mail and webhooks. docs/alerts.md lists the environment variables."""

import os

from django.core.exceptions import ImproperlyConfigured

from spendctl.runtime import environment

# With no host, mail isn't set up, and the screens say so.
EMAIL_HOST = os.environ.get("SPENDCTL_EMAIL_HOST", "").strip()
EMAIL_HOST_USER = os.environ.get("SPENDCTL_EMAIL_HOST_USER", "")
EMAIL_HOST_PASSWORD = os.environ.get("SPENDCTL_EMAIL_HOST_PASSWORD", "")
EMAIL_USE_TLS = environment.flag("SPENDCTL_EMAIL_USE_TLS")
EMAIL_USE_SSL = environment.flag("SPENDCTL_EMAIL_USE_SSL")
if EMAIL_USE_TLS and EMAIL_USE_SSL:
    raise ImproperlyConfigured("SPENDCTL_EMAIL_USE_TLS and SPENDCTL_EMAIL_USE_SSL: set only one.")
EMAIL_PORT = environment.count(
    "SPENDCTL_EMAIL_PORT", 465 if EMAIL_USE_SSL else 587 if EMAIL_USE_TLS else 25
)
EMAIL_TIMEOUT = 10
DEFAULT_FROM_EMAIL = os.environ.get("SPENDCTL_DEFAULT_FROM_EMAIL") or "spendctl@localhost"

ALLOW_PRIVATE_WEBHOOKS = environment.flag("SPENDCTL_ALLOW_PRIVATE_WEBHOOKS")
