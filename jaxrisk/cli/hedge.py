"""`jaxrisk hedge`: from any of its inputs to a recommendation."""

from jaxrisk.workflow.hedge import hedge_page

run = hedge_page
