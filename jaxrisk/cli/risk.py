"""`jaxrisk risk`: an account as it stands."""

from jaxrisk.workflow.account import risk_page as run

__all__ = ["run"]
