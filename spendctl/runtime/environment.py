"""What the settings read from environment variables and from the data folder."""

import os
import secrets
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import dj_database_url
from django.core.exceptions import ImproperlyConfigured

from spendctl.runtime.postgres import EmbeddedPostgres

BASE_DIR = Path(__file__).resolve().parents[2]
LOOPBACK_HOSTS = ["localhost", "127.0.0.1", "[::1]"]

_ON = ("1", "true", "yes", "on")
_OFF = ("0", "false", "no", "off")


def choice(name: str, options: Sequence[str], default: str) -> str:
    text = os.environ.get(name, "").strip().lower() or default
    if text not in options:
        raise ImproperlyConfigured(f"{name} must be one of {', '.join(options)}, not {text!r}.")
    return text


def flag(name: str) -> bool:
    """A slip is refused, since it would otherwise turn off something such as TLS for mail."""
    return choice(name, (*_ON, *_OFF), "0") in _ON


def count(name: str, default: int) -> int:
    text = os.environ.get(name, "").strip() or str(default)
    if not text.isdecimal() or int(text) < 1:
        raise ImproperlyConfigured(f"{name} must be a whole number above 0, not {text!r}.")
    return int(text)


def data_dir() -> Path:
    """The folder given, else `.data` in a checkout, else the user's own data folder."""
    if given := os.environ.get("SPENDCTL_DATA_DIR"):
        return Path(given).expanduser().resolve()
    if (BASE_DIR / "manage.py").exists() and (BASE_DIR / "pyproject.toml").exists():
        return BASE_DIR / ".data"
    return Path(os.environ.get("XDG_DATA_HOME") or Path.home() / ".local/share") / "spendctl"


def use_demo_folder() -> None:
    """Keep the demo away from real data. Call it before the settings are read."""
    os.environ["SPENDCTL_DATA_DIR"] = str(data_dir() / "demo")
    for name in ("DATABASE_URL", "SPENDCTL_BROKER_URL"):
        os.environ.pop(name, None)


def secret_key() -> str:
    if given := os.environ.get("SPENDCTL_SECRET_KEY"):
        return given
    path = data_dir() / "secret_key"
    try:
        if not path.exists():
            _create_once(path, secrets.token_urlsafe(50))
        return path.read_text().strip()
    except OSError as error:
        raise ImproperlyConfigured(
            f"Can't use the data folder {path.parent}: {error.strerror}. "
            "Set SPENDCTL_DATA_DIR to a folder that you can write to."
        ) from None


def _create_once(path: Path, text: str) -> None:
    """Write a private file whole. Of several processes that try at once, the first wins."""
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    with tempfile.NamedTemporaryFile("w", dir=path.parent) as draft:
        draft.write(text)
        draft.flush()
        os.fsync(draft.fileno())
        with suppress(FileExistsError):
            os.link(draft.name, path)


def public_url() -> str:
    """The address given, else the one that `serve` last listened on."""
    url = os.environ.get("SPENDCTL_PUBLIC_URL", "").strip().rstrip("/")
    if not url:
        with suppress(OSError):
            url = (data_dir() / "url").read_text().strip()
        return url or "http://127.0.0.1:8000"
    parts = urlsplit(url)
    if parts.scheme not in {"http", "https"} or not parts.hostname or parts.path or parts.query:
        raise ImproperlyConfigured(
            "SPENDCTL_PUBLIC_URL must be a scheme and a host with no path, "
            f"such as https://spend.example.com, not {url!r}."
        )
    return f"{parts.scheme}://{parts.netloc.lower()}"


def allowed_hosts() -> list[str]:
    host = urlsplit(public_url()).hostname or ""
    others = os.environ.get("SPENDCTL_ALLOWED_HOSTS", "").replace(",", " ").split()
    return [f"[{host}]" if ":" in host else host, *LOOPBACK_HOSTS, *others]


def database() -> dict[str, Any]:
    url = os.environ.get("DATABASE_URL")
    config = _outside_database(url) if url else _embedded_database()
    return config | {
        "ENGINE": "spendctl.runtime.backend",
        "CONN_MAX_AGE": None,
        "CONN_HEALTH_CHECKS": True,
        "OPTIONS": {
            "application_name": "spendctl",
            "connect_timeout": 10,
            # Notice within a minute that the network has dropped a connection.
            "keepalives_idle": 30,
            "keepalives_interval": 10,
            "keepalives_count": 3,
            **config.get("OPTIONS", {}),
        },
    }


def broker_url() -> str | None:
    url = os.environ.get("SPENDCTL_BROKER_URL") or None
    if url and url.startswith("redis") and not find_spec("redis"):
        raise ImproperlyConfigured(
            "SPENDCTL_BROKER_URL names Redis, which needs: pip install 'celery[redis]'"
        )
    if url and not url.startswith(("redis://", "rediss://", "amqp://", "amqps://")):
        raise ImproperlyConfigured(
            "SPENDCTL_BROKER_URL must start with redis://, rediss://, amqp:// or amqps://."
        )
    return url


def _embedded_database() -> dict[str, Any]:
    server = EmbeddedPostgres(data_dir())
    return {"HOST": str(server.socket_dir), "PORT": 5432, "NAME": "postgres", "USER": "spendctl"}


def _outside_database(url: str) -> dict[str, Any]:
    with suppress(ValueError):
        config = dj_database_url.parse(url)
        if config["ENGINE"] == "django.db.backends.postgresql" and config["NAME"]:
            return dict(config)
    raise ImproperlyConfigured(
        "DATABASE_URL must look like postgresql://USER:PASSWORD@HOST:5432/DATABASE, "
        "with special characters in the password percent-encoded."
    )
