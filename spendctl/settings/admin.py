"""The admin and the usage page."""

# No autodiscovery: the admin shows the screens that spendctl/admin/ chooses, not every table.
ADMIN_APPS = [
    "unfold.apps.BasicAppConfig",
    "django.contrib.admin.apps.SimpleAdminConfig",
    "spendctl.usage_page",
]

_INDIGO = {
    "50": "#eef2ff",
    "100": "#e0e7ff",
    "200": "#c7d2fe",
    "300": "#a5b4fc",
    "400": "#a5b4fc",
    "500": "#818cf8",
    "600": "#4f46e5",
    "700": "#4338ca",
    "800": "#3730a3",
    "900": "#312e81",
    "950": "#1e1b4b",
}

UNFOLD = {
    "SITE_TITLE": "spendctl",
    "SITE_HEADER": "spendctl",
    "SHOW_VIEW_ON_SITE": False,
    "COLORS": {"primary": _INDIGO},
}
