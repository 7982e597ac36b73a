"""A fit as HTML: a fragment for notebooks, and a whole page to send to somebody."""

from smrel_xr.report.page.render import fit_html, write_report

__all__ = ["fit_html", "write_report"]
