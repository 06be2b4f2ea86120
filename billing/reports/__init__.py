"""Who spent what. Every report is exact, and includes the call that was recorded a moment ago."""

from billing.reports.figures import ORDERS, Figures, Row, UsageReport
from billing.reports.spreadsheets import spend_csv
from billing.reports.usage import (
    DailyCosts,
    calls_in,
    daily_costs,
    last_30_days,
    top_spenders,
    usage_report,
)
from billing.rollups.folding import catch_up
from billing.rollups.verifying import verify_rollups

__all__ = [
    "ORDERS",
    "DailyCosts",
    "Figures",
    "Row",
    "UsageReport",
    "calls_in",
    "catch_up",
    "daily_costs",
    "last_30_days",
    "spend_csv",
    "top_spenders",
    "usage_report",
    "verify_rollups",
]
