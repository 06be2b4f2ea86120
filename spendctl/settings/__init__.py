"""Settings, one module for each topic. Operators set them through the environment."""

from spendctl.settings.accounts import *
from spendctl.settings.admin import *
from spendctl.settings.api import *
from spendctl.settings.base import *
from spendctl.settings.mail import *
